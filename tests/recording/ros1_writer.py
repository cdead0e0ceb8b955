"""Run by the system's Python: write pickled messages with ROS's own rosbag."""

import pickle
import sys

import genpy
import rosbag
import sensor_msgs.msg


def fill(message, fields):
    for name, value in fields.items():
        if name == "stamp":
            message.stamp = genpy.Time(value["sec"], value["nanosec"])
        elif isinstance(value, dict):
            fill(getattr(message, name), value)
        else:
            setattr(message, name.upper() if name in tuple("dkrp") else name, value)
    return message


with rosbag.Bag(sys.argv[1], "w", compression=sys.argv[2]) as bag:
    for topic, kind, received_ns, fields in pickle.load(sys.stdin.buffer):
        message = fill(getattr(sensor_msgs.msg, kind)(), fields)
        bag.write(topic, message, genpy.Time(*divmod(received_ns, 10**9)))
