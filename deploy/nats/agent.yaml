# One agent a shard: SHARD=0 wearline run -c agent.yaml
mqtt:
  url: mqtt://localhost:1883
  client_id: wearline-shard-${SHARD}
  version: 3.1.1
state_dir: /var/lib/wearline/shard-${SHARD}
http: 127.0.0.1:1089${SHARD}
publish:
  event_prefix: shard/${SHARD}/event
fleets:
  - name: pumps
    bundle: pumps.bundle
    topic: shard/${SHARD}/plant/{asset}/telemetry
    # At least the readings that one asset can get ahead by: see docs/reference/configuration.md.
    reorder_window: 512
