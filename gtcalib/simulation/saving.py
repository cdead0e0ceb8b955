"""Saving a simulation: the recording, the files needed to calibrate it, and the ground truth."""

import heapq
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import cv2
import numpy as np

from gtcalib_factors.workers import Workers

from ..errors import InputError
from ..files import staged
from ..recording.euroc.writing import write_corners, write_csv, write_imu, write_topic
from ..recording.streams import Progress
from ..rig import kalibr
from ..rig.document import format_document
from .ordinary import expected_extrinsics
from .scenario import imu_contents, truth_content
from .sensors import Simulation

Form = Literal["corners", "images", "bag"]
Frame = tuple[int, int, np.ndarray]  # Stamp, camera, image.


def _frames(simulation: Simulation, progress: Progress) -> Iterator[Frame]:
    videos = [simulation.images(camera).images for camera in range(len(simulation.cameras))]
    jobs = sorted(
        (stamp, camera, frame)
        for camera in range(len(videos))
        for frame, stamp in enumerate(simulation.frame_stamp_ns(camera).tolist())
    )
    images = Workers(None).map(lambda job: videos[job[1]][job[2]], jobs)
    for done, ((stamp, camera, _), image) in enumerate(zip(jobs, images, strict=True), 1):
        yield stamp, camera, image
        progress(done, len(jobs))


def _write_images(root: Path, simulation: Simulation, frames: Iterator[Frame]) -> None:
    for camera in range(len(simulation.cameras)):
        folder, stamps = root / f"cam{camera}", simulation.frame_stamp_ns(camera)
        write_csv(folder / "data.csv", "#timestamp [ns],filename", "%d,%d.png", stamps, stamps)
        (folder / "data").mkdir()
    for stamp, camera, image in frames:
        (root / f"cam{camera}/data/{stamp}.png").write_bytes(cv2.imencode(".png", image)[1])


def _write_bag(
    path: Path, simulation: Simulation, frames: Iterator[Frame], topics: list[str]
) -> None:
    """Write a ROS 1 bag. `topics` has the cameras' topics, and then the IMUs'."""
    from rosbags.rosbag1 import Writer

    from .ros_messages import MessageBuilder

    build, cameras = MessageBuilder(), len(simulation.cameras)
    images = ((stamp, topics[camera], build.image(stamp, image)) for stamp, camera, image in frames)
    imus = map(build.imu_samples, simulation.imus, topics[cameras:])
    kinds = ["sensor_msgs/msg/Image"] * cameras + ["sensor_msgs/msg/Imu"] * len(simulation.imus)
    with Writer(path) as bag:
        links = {
            topic: bag.add_connection(topic, kind, typestore=build.store)
            for topic, kind in zip(topics, kinds, strict=True)
        }
        for stamp, topic, message in heapq.merge(images, *imus, key=lambda entry: entry[0]):
            bag.write(links[topic], stamp, build.store.serialize_ros1(message, message.__msgtype__))


def save_simulation(
    simulation: Simulation,
    directory: Path,
    form: Form,
    progress: Progress = lambda done, total: None,
) -> Path:
    """Write the recording and its YAML files to `directory`, and return the recording's path."""
    scenario, name = simulation.scenario, "recording.bag" if form == "bag" else "recording"
    camchain, imus = kalibr.camchain_content(simulation.cameras), imu_contents(scenario)
    documents = {
        "camchain.yaml": camchain,
        **{f"imu{index or ''}.yaml": imu for index, imu in enumerate(imus)},
        "target.yaml": kalibr.target_content(scenario.board),
        "truth.yaml": truth_content(scenario),
    }
    if scenario.stated_lenses or scenario.imu_truths:
        documents["expected.yaml"] = {
            camera: {"T_cam_imu": T.tolist(), "timeshift_cam_imu": scenario.shutter(index)[1]}
            for index, (camera, T) in enumerate(
                zip(camchain, expected_extrinsics(scenario), strict=True)
            )
        }
    for entry in (name, *documents):
        if (directory / entry).exists():
            raise InputError(f"{directory / entry}: exists already. Choose another --output-dir.")
    topics = [sensor["rostopic"] for sensor in (*camchain.values(), *imus)]
    if len(set(topics)) < len(topics):
        raise InputError(f"the scenario's topics are {', '.join(topics)}. Make them all differ.")
    with staged(directory) as stage:
        for file, content in documents.items():
            (stage / file).write_text(format_document(content), encoding="utf-8")
        if form == "bag":
            _write_bag(stage / name, simulation, _frames(simulation, progress), topics)
            return directory / name
        root = stage / name / "mav0"
        for index, imu in enumerate(simulation.imus):
            write_imu(root / f"imu{index}", imu.stamp_ns, imu.gyro, imu.accel)
        if form == "images":
            _write_images(root, simulation, _frames(simulation, progress))
        else:
            for camera, folder in enumerate(camchain):
                corners = simulation.corners(camera)
                write_corners(
                    root / folder,
                    corners.stamp_ns,
                    corners.ids,
                    corners.pixels,
                    simulation.cameras[camera].resolution,
                )
        for folder, topic in zip(
            (*camchain, *(f"imu{index}" for index in range(len(imus)))), topics, strict=True
        ):
            write_topic(root / folder, topic)
    return directory / name
