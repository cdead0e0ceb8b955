"""VINS-Fusion: a config, and a file for each camera."""

from typing import Any

from gtcalib_factors import Lens

from ...errors import InputError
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
    def named(names: str, values: tuple[float, ...]) -> dict[str, float]:
        return dict(zip(names.split(), values, strict=True))

    if lens.distortion_model == "equidistant":
        values = named("k2 k3 k4 k5 mu mv u0 v0", lens.distortion_coeffs + lens.intrinsics)
        return {"model_type": "KANNALA_BRANDT", "projection_parameters": values}
    distortion = {"distortion_parameters": named("k1 k2 p1 p2", lens.distortion_coeffs)}
    if lens.camera_model == "pinhole":
        return {
            "model_type": "PINHOLE",
            **distortion,
            "projection_parameters": named("fx fy cx cy", lens.intrinsics),
        }
    return {
        "model_type": "MEI",
        "mirror_parameters": {"xi": lens.intrinsics[0]},
        **distortion,
        "projection_parameters": named("gamma1 gamma2 u0 v0", lens.intrinsics[1:]),
    }


def files(rig: Rig) -> dict[str, str]:
    lenses = rig.lenses("VINS-Fusion", ("pinhole-radtan", "pinhole-equi", "omni-radtan"), most=2)
    if len({stored.camera.resolution for stored in rig.cameras}) > 1:
        raise InputError(
            f"{rig.source}: VINS-Fusion has one image size for both cameras, and these differ. "
            f"Choose one, as with --cameras {rig.indices[0]}."
        )
    imu = rig.imu
    rig.no_imu_intrinsics("VINS-Fusion")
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
    # Its noises are sigmas of one sample, and its midpoint rule counts each sample as two.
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
