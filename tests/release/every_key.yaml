# Every key that the release knows. Nothing connects: `check` only reads it.
mqtt:
  url: mqtts://127.0.0.1:8883
  client_id: gateway
  username: wearline
  password_file: password.txt
  tls: {ca_file: cert.pem, cert_file: cert.pem, key_file: key.pem, strict: false}
  version: 3.1.1
  keepalive: 30s
  session_expiry: 2d
  shared_subscriptions_keep_affinity: true
state_dir: ${WEARLINE_TEST_UNSET:-state}
http: 127.0.0.1:10883
http_token_file: token.txt
http_hosts: [wearline.plant.example]
log_level: debug
notify:
  - url: http://127.0.0.1:9/hook
    name: cmms
    level: critical
    fleets: [pumps]
    headers: {Authorization: Bearer word}
    via: webhook
  - {url: "json://127.0.0.1:9/", via: apprise}
publish:
  prefix: plant/wearline
  event_prefix: plant/events
  min_interval: 500ms
  retain: true
  qos: 1
  max_rate: 100
  escape: [blanks, dots, stars]
  home_assistant: {prefix: homeassistant}
  sparkplug: {group: plant, node: wearline}
limits: {max_assets: 100, max_payload: 4096, kept_lives: 10}
fleets:
  - name: pumps
    bundle: ${FIXTURES}/format-1/site/wall.bundle
    topic: $share/agents/plant/{asset}/telemetry
    format: json
    rename: {ENERGY.Current: current}
    scale: {temperature: 0.1}
    offset: {temperature: -273.15}
    asset_field: tag
    timezone: Europe/Oslo
    request_rebirth: false
    merge_sources: true
    assets: assets.csv
    alerts:
      - {name: order-parts, level: warning, replace_within: 5d}
      - {name: stop-soon, level: critical, within: 2d, probability: 0.2, steps: 3}
      - {name: worn, level: warning, stage: last}
      - {name: hot, level: critical, when: "temperature > 90 and load > 0", steps: 3}
    costs: {planned: 1, failure: 10, lead_time: 3h}
    horizons: [1w, 30d]
    stale_after: 15m
    reorder_window: 16
  - name: filters
    threshold: dp_pa >= 600
    topic: plant/{asset}/filter/{sensor}
    time_column: litres
    time_unit: litres
    running: speed>0
    life: 9000
    step: 10
    usage_per_day: 400
  - name: fans
    topic: plant/{asset}/fan
    learn: 14d
    sensors: [vib, temp]
    conditions: [speed]
    sensitivity: 1.5
    threshold: temp > 90 or vib > 7
  - name: bearings
    topic: plant/{asset}/bursts
    waveforms:
      vib:
        sample_rate: 25600
        rpm: speed
        bearing: 6205
        axes: [x, y, z]
        encoding: int16
        scale: 0.001
        unit: g
        stopped_below: 0.01
