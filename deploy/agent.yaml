# Every key is in docs/reference/configuration.md. Paths are relative to this file.
mqtt:
  url: ${WEARLINE_BROKER:-mqtt://localhost:1883}
  username: wearline
  password: ${WEARLINE_PASSWORD}
  # With systemd's LoadCredential, in place of the line above:
  # password_file: ${CREDENTIALS_DIRECTORY:-/etc/wearline}/mqtt-password
state_dir: /var/lib/wearline
fleets:
  - name: pumps
    bundle: pumps.bundle
    topic: plant/{asset}/telemetry
    costs: {planned: 1, failure: 10}
    horizons: [10, 50]
