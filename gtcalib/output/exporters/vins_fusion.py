"""VINS-Fusion: a config, and a file for each camera."""

from typing import Any

from gtcalib_factors import Lens

from ...errors import InputError
from ...rig.vins import MODEL_TYPES
from .opencv_yaml import Matrix, opencv_yaml
from .rig import Rig

_TRACKER_AND_SOLVER = {
    "multiple_thread": 1,
    "max_cnt": 150,
    "min_dist": 30,
    "F_threshold": 1.0,
    "show_track": 1,
    "flow_back": 1,
    "max_solver_time": 0.04,
    "max_num_iterations": 8,
    "keyframe_parallax": 10.0,
}


def _lens(lens: Lens) -> dict[str, Any]:
    kind = next(kind for kind, (model, _) in MODEL_TYPES.items() if model == lens.model_name)
    content: dict[str, Any] = {"model_type": kind}
    for (group, key), value in zip(MODEL_TYPES[kind][1], lens.parameters.tolist(), strict=True):
        content.setdefault(group, {})[key] = value
    return content


def files(rig: Rig) -> dict[str, str]:
    lenses = rig.lenses("VINS-Fusion", [model for model, _ in MODEL_TYPES.values()], max_cameras=2)
    if len({stored.camera.resolution for stored in rig.cameras}) > 1:
        raise InputError(
            f"{rig.source}: VINS-Fusion has one image size for both cameras, and these differ. "
            f"Choose one, as with --cameras {rig.indices[0]}."
        )
    imu = rig.imu
    rig.warn_of_imu_intrinsics("VINS-Fusion")
    sizes = [
        dict(zip(("image_width", "image_height"), c.camera.resolution, strict=True))
        for c in rig.cameras
    ]
    config: dict[str, Any] = {
        "imu": 1,
        "num_of_cam": len(lenses),
        "imu_topic": imu.rostopic or "/imu0",
    }
    contents = {}
    for index, lens in enumerate(lenses):
        name = f"cam{index}"
        contents[f"{name}.yaml"] = opencv_yaml({"camera_name": name, **sizes[index], **_lens(lens)})
        config |= {f"image{index}_topic": rig.topic(index), f"{name}_calib": f"{name}.yaml"}
        config[f"body_T_{name}"] = Matrix(rig.T_imu_cam(index))
    # VINS-Fusion takes the sigma of one sample. Its midpoint rule counts each sample as two
    # independent ones, so the white noise needs a factor of sqrt(2).
    white, walk = (2 * imu.update_rate) ** 0.5, imu.update_rate**0.5
    config |= {
        **sizes[0],
        "output_path": ".",
        "estimate_extrinsic": 0,
        "td": rig.one_timeshift("VINS-Fusion"),
        "estimate_td": 0,
        "g_norm": rig.circumstances.gravity_norm,
        "acc_n": imu.accelerometer_noise_density * white,
        "gyr_n": imu.gyroscope_noise_density * white,
        "acc_w": imu.accelerometer_random_walk * walk,
        "gyr_w": imu.gyroscope_random_walk * walk,
        **_TRACKER_AND_SOLVER,
    }
    return {"config.yaml": opencv_yaml(config), **contents}
