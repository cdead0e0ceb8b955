"""Calibrate simulated ordinary rigs with rolling shutters from lossy H.264, and an IMU's log."""

import argparse
import multiprocessing
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from gtcalib import CalibrationError, Options, calibrate_imu_camera
from gtcalib.recording.euroc.writing import write_imu
from gtcalib.simulation.ordinary import expected_extrinsics, with_ordinary_errors
from gtcalib.simulation.scenario import Conditions, Scenario, Shutter
from gtcalib.simulation.sensors import Simulation
from gtcalib_factors.arrays import Floats

from .common import Extrinsics, difference

_PHONE_QUALITY = {"crf": "23", "preset": "veryfast"}  # x264's default quality.
_READOUT_S = (0.010, 0.029)
Images = Iterable[np.ndarray]


def write_video(
    path: Path,
    images: Images,
    time_s: Sequence[float] | Floats,
    codec: str = "libx264",
    rotation_deg: int = 0,
    pixels: str = "yuv420p",
    **settings: str,
) -> Path:
    """Grey images, each shown at its time."""
    tick_s = Fraction(1, 90_000)
    quiet = {"x265-params": "log-level=none"} if codec == "libx265" else {}
    with av.open(str(path), "w") as video:
        stream = video.add_stream(codec, rate=30, options=_PHONE_QUALITY | quiet | settings)
        assert isinstance(stream, av.VideoStream)
        stream.time_base = stream.codec_context.time_base = tick_s
        stream.pix_fmt = pixels
        if rotation_deg:
            stream.set_display_rotation(rotation_deg)
        for index, (image, shown_s) in enumerate(zip(images, time_s, strict=True)):
            if index == 0:
                stream.height, stream.width = image.shape
            frame = av.VideoFrame.from_ndarray(image, "gray")
            frame.pts, frame.time_base = round(shown_s / tick_s), tick_s
            video.mux(stream.encode(frame))
        video.mux(stream.encode(None))
    return path


def phone(seed: int, duration_s: float = 30.0, rate_hz: float = 30.0) -> Simulation:
    conditions = Conditions(seed=seed, duration_s=duration_s, camera_rate_hz=rate_hz)
    stereo = Scenario(conditions=conditions)
    mono = replace(stereo, cameras=stereo.cameras[:1], T_cam_imu=stereo.T_cam_imu[:1])
    readout_s = np.random.default_rng(seed).uniform(*_READOUT_S)
    shutter = Shutter(line_delay=readout_s / mono.cameras[0].resolution[1])
    return Simulation(replace(with_ordinary_errors(mono), shutters={0: shutter}))


def record(simulation: Simulation, folder: Path, name: str = "run.mp4") -> tuple[Path, Path]:
    """The video, and the IMU's log."""
    imu = simulation.imu
    write_imu(folder, imu.stamp_ns, imu.gyro, imu.accel)
    images, time_s = simulation.images(0).images, simulation.frame_time_s()
    frames = (images[index] for index in range(len(time_s)))
    return write_video(folder / name, frames, time_s), folder / "data.csv"


def expected(simulation: Simulation, lens_is_given: bool) -> Extrinsics:
    scenario = (
        simulation.scenario if lens_is_given else replace(simulation.scenario, stated_lenses={})
    )
    first_frame_s = (simulation.frame_stamp_ns()[0] / 1e9) + scenario.shutter(0)[1]
    return Extrinsics(expected_extrinsics(scenario)[0], first_frame_s)


def trial(seed: int) -> str:
    """Odd seeds are Matroska, whose times are whole milliseconds."""
    simulation, lines = phone(seed), []
    with tempfile.TemporaryDirectory() as folder:
        video, log = record(simulation, Path(folder), "run.mkv" if seed % 2 else "run.mp4")
        for cameras in (simulation.cameras, None):
            label = f"{seed:4} {'--cams' if cameras else 'no lens':8}"
            try:
                result = calibrate_imu_camera(
                    video, cameras, None, simulation.scenario.board, Options(threads=1), imu_log=log
                )
            except CalibrationError as error:
                lines.append(f"{label} failed: {error}")
                continue
            (camera,) = result.cameras
            deg, mm, ms = difference(camera, expected(simulation, bool(cameras)))
            doubts = " ".join(f.code for f in result.findings if f.severity != "info")
            lines.append(
                f"{label} {deg:.3f} deg {mm:.2f} mm {ms:.3f} ms {camera.camera.lens.model_name} "
                f"{result.verdict} {doubts}"
            )
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=10)
    with multiprocessing.get_context("spawn").Pool() as pool:
        for lines in pool.imap(trial, range(parser.parse_args().rigs)):
            print(lines, flush=True)


if __name__ == "__main__":
    main()
