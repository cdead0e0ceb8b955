"""Writes the folder layout that `folder.py` reads."""

from pathlib import Path

from gtcalib_factors.arrays import Floats, Ints

from .folder import RESOLUTION_FILE, TOPIC_FILE

_IMU_HEADER = (
    "#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y [rad s^-1],w_RS_S_z [rad s^-1],"
    "a_RS_S_x [m s^-2],a_RS_S_y [m s^-2],a_RS_S_z [m s^-2]"
)


def write_csv(path: Path, header: str, row_format: str, *columns: Ints | Floats) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(header + "\n")
        for begin in range(0, len(columns[0]), 50_000):
            rows = zip(
                *(column[begin : begin + 50_000].tolist() for column in columns), strict=True
            )
            file.write("".join(row_format % row + "\n" for row in rows))


def write_corners(
    folder: Path, stamp_ns: Ints, ids: Ints, pixels: Floats, resolution: tuple[int, int] | None
) -> None:
    header = "#timestamp [ns],corner_id,u [px],v [px]"
    write_csv(folder / "corners.csv", header, "%d,%d,%.4f,%.4f", stamp_ns, ids, *pixels.T)
    if resolution:
        (folder / RESOLUTION_FILE).write_text("{} {}\n".format(*resolution), encoding="utf-8")


def write_imu(folder: Path, stamp_ns: Ints, gyro: Floats, accel: Floats) -> None:
    write_csv(folder / "data.csv", _IMU_HEADER, "%d" + ",%r" * 6, stamp_ns, *gyro.T, *accel.T)


def write_topic(folder: Path, topic: str) -> None:
    (folder / TOPIC_FILE).write_text(topic + "\n", encoding="utf-8")
