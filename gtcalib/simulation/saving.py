"""A simulation on disk: the recording, the files that calibrating it needs, and the truth."""

import heapq
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import cv2
import numpy as np

from gtcalib_factors.workers import Workers

from ..errors import InputError
from ..files import staged
from ..recording.euroc.writing import write_corners, write_csv, write_imu, write_topic
from ..recording.streams import Progress
from ..rig import kalibr
from ..rig.document import format_document
from .ordinary import mountings_for_raw_sensors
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
    """`topics` are the cameras', then the IMUs'."""
    from rosbags.rosbag1 import Writer
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC)

    def new(kind: str, *values: Any) -> Any:
        return store.types[kind.replace("/", "/msg/")](*values)

    def header(stamp: int) -> Any:
        return new("std_msgs/Header", 0, new("builtin_interfaces/Time", *divmod(stamp, 10**9)), "")

    def image_messages() -> Iterator[tuple[int, int, Any]]:
        for stamp, camera, image in frames:
            layout = (*image.shape, "mono8", 0, image.shape[1])
            yield stamp, camera, new("sensor_msgs/Image", header(stamp), *layout, image.ravel())

    def imu_messages(index: int) -> Iterator[tuple[int, int, Any]]:
        imu, unknown = simulation.imus[index], np.zeros(9)
        orientation = new("geometry_msgs/Quaternion", 0, 0, 0, 1), -np.eye(1, 9)[0]
        for stamp, *readings in zip(imu.stamp_ns.tolist(), imu.gyro, imu.accel, strict=True):
            gyro, accel = (new("geometry_msgs/Vector3", *reading) for reading in readings)
            values = header(stamp), *orientation, gyro, unknown, accel, unknown
            yield stamp, len(simulation.cameras) + index, new("sensor_msgs/Imu", *values)

    kinds = ["sensor_msgs/msg/Image"] * len(simulation.cameras) + ["sensor_msgs/msg/Imu"] * len(
        simulation.imus
    )
    with Writer(path) as bag:
        links = [
            bag.add_connection(*pair, typestore=store) for pair in zip(topics, kinds, strict=True)
        ]
        for stamp, sensor, message in heapq.merge(
            image_messages(), *map(imu_messages, range(len(simulation.imus)))
        ):
            bag.write(links[sensor], stamp, store.serialize_ros1(message, kinds[sensor]))


def save_simulation(
    simulation: Simulation,
    directory: Path,
    form: Form,
    progress: Progress = lambda done, total: None,
) -> Path:
    """Returns the recording's path."""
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
                zip(camchain, mountings_for_raw_sensors(scenario), strict=True)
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
