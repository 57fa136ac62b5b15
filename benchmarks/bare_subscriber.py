"""The peer of `end_to_end`: paho and `json.loads`, nothing else. Prints messages a CPU second."""

import json
import sys
import time

from paho.mqtt import client as mqtt

port, expected, count = int(sys.argv[1]), int(sys.argv[2]), 0


def on_message(client, _data, message):
    global count
    json.loads(message.payload)
    count += 1
    if count == expected:
        client.disconnect()


client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)  # MQTT 3.1.1, which paho reads faster than 5
client.on_message, client.on_subscribe = on_message, lambda *_: print("ready", flush=True)
client.connect("127.0.0.1", port)
client.subscribe("plant/+/telemetry", 1)
start = time.process_time()
client.loop_forever()
print(count / (time.process_time() - start))
