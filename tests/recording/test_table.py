from decimal import Decimal

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gtcalib import InputError
from gtcalib.recording.imu_logs.columns import IMU
from gtcalib.recording.tables.digits import parse_plain_rows
from gtcalib.recording.tables.table import read_table

STAMPS = 1_520_527_958_474_741_167 + 5_016_000 * np.arange(40)
VALUES = np.random.default_rng(0).normal(0, 3, (40, 6)).round(6)
NAMES = ["timestamp", "omega_x", "omega_y", "omega_z", "alpha_x", "alpha_y", "alpha_z"]
reuse_folder = settings(
    suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150
)


def read(tmp_path, content):
    (tmp_path / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(tmp_path / "data.csv", IMU)


@reuse_folder
@given(
    style=st.sampled_from(
        [(",", "."), (", ", "."), (";", "."), (";", ","), ("\t", ","), (" ", ".")]
    ),
    order=st.none() | st.permutations(range(7)),
    digits=st.sampled_from([0, 3, 6, 9]),
    title=st.sampled_from(["", "IMU log 7 of 2026\n", "# exported\n\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\n\n"]),
    quote=st.sampled_from(["", '"']),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_reads_the_same_however_it_was_saved(
    tmp_path, style, order, digits, title, newline, quote, encoding
):
    delimiter, point = style
    quote = quote if delimiter != " " else ""
    rows = [
        [f"{Decimal(stamp).scaleb(-digits):f}", *map(str, values)]
        for stamp, values in zip(STAMPS.tolist(), VALUES.tolist(), strict=True)
    ]
    lines = [
        delimiter.join(
            quote + row[place].replace(".", point) + quote for place in order or range(7)
        )
        for row in ([NAMES] if order else []) + rows
    ]
    stamps, values = read(tmp_path, (title + newline.join(lines)).encode(encoding))
    np.testing.assert_array_equal(stamps, STAMPS)
    np.testing.assert_array_equal(values, VALUES)


@reuse_folder
@given(st.binary(max_size=80) | st.text('0123456789,;.-e\n" #xnaif', max_size=120))
def test_anything_is_read_or_refused_by_name(tmp_path, content):
    try:
        stamps, values = read(tmp_path, content)
    except InputError as error:
        assert "data.csv" in str(error)
    else:
        assert values.shape == (len(stamps), 6)


def test_columns_are_picked_by_name_from_a_wider_table(tmp_path):
    header = "%time,field.header.stamp,field.orientation.x," + ",".join(
        f"field.{sensor}.{axis}"
        for sensor in ("linear_acceleration", "angular_velocity")
        for axis in "xyz"
    )
    stamps, values = read(
        tmp_path, f"{header}\n9,10000000,0,1,2,3,4,5,6\n19,15000000,0,1,2,3,4,5,6\n"
    )
    assert stamps.tolist() == [10_000_000, 15_000_000]
    assert values[0].tolist() == [4, 5, 6, 1, 2, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,0,0,0,0,0,0\n2,0,0,x,0,0,0\n", "line 2: 'x'"),
        ("1,0,0,0,0,0,0\n\n2,0,0\n", "line 3: has 3 columns"),
        ("1,0,1,0,2,0,3,0,4,0,5,0,6\n", "which of its 13 columns"),
        ("t,ax,ay,az,p,q,r\n1,0,0,0,0,0,0\n", "which of its 7 columns"),
        ("1,2,3\n4,5,6\n", "no row with the columns"),
    ],
)
def test_names_the_fault(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@given(
    st.lists(
        st.tuples(st.integers(-(2**62), 2**62), st.decimals(-9999, 9999, places=7)), min_size=1
    )
)
def test_the_quick_parser_rounds_as_python(rows):
    text = "".join(f"{stamp},{value:f}\n" for stamp, value in rows)
    stamps, values = np.empty(len(rows), np.int64), np.empty((len(rows), 1))
    assert parse_plain_rows(np.frombuffer(bytearray(text, "ascii"), np.uint8), stamps, values)
    assert stamps.tolist() == [stamp for stamp, _ in rows]
    assert values[:, 0].tolist() == [float(value) for _, value in rows]


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2\n",
        "1,2",
        "1,2,3\n",
        "1\n",
        "1,1e3\n",
        "1,2-\n",
        "1,1.2.3\n",
        "1,\n",
        "9" * 19 + ",1\n",
        "1,2\n3,4\n",
    ],
)
def test_the_quick_parser_declines_all_else(text):
    data = np.frombuffer(bytearray(text, "ascii"), np.uint8)
    assert not parse_plain_rows(data, np.empty(1, np.int64), np.empty((1, 1)))
