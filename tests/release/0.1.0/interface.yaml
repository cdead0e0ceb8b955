# What gtcalib 0.1.0 made public, by pin_release.py.
names:
  gtcalib.AprilGrid:
    parameters:
    - {name: cols, kind: positional or keyword}
    - {name: rows, kind: positional or keyword}
    - {name: tag_size_m, kind: positional or keyword}
    - {name: tag_spacing, kind: positional or keyword}
    - {name: first_id, kind: positional or keyword, default: 0}
    fields: [cols, rows, tag_size_m, tag_spacing, first_id]
  gtcalib.Calibration:
    parameters:
    - {name: findings, kind: keyword-only}
    - {name: cameras, kind: keyword-only}
    - {name: recordings, kind: keyword-only}
    - {name: convergence, kind: keyword-only}
    - {name: timing_s, kind: keyword-only}
    - {name: board, kind: keyword-only}
    - {name: options, kind: keyword-only}
    fields: [findings, cameras, recordings, convergence, timing_s, board, options]
  gtcalib.CalibrationError:
    parameters:
    - {name: findings, kind: variadic positional}
    - {name: picture, kind: keyword-only, default: <an object>}
  gtcalib.Camera:
    parameters:
    - {name: lens, kind: positional or keyword}
    - {name: resolution, kind: positional or keyword}
    - {name: rostopic, kind: positional or keyword, default: ''}
    - {name: T_cn_cnm1, kind: positional or keyword, default: null}
    - {name: other_keys, kind: positional or keyword, default: <an object>}
    fields: [lens, resolution, rostopic, T_cn_cnm1, other_keys]
  gtcalib.Charuco:
    parameters:
    - {name: cols, kind: positional or keyword}
    - {name: rows, kind: positional or keyword}
    - {name: square_size_m, kind: positional or keyword}
    - {name: marker_size_m, kind: positional or keyword}
    - {name: dictionary, kind: positional or keyword, default: DICT_4X4_250}
    - {name: legacy_pattern, kind: positional or keyword, default: false}
    fields: [cols, rows, square_size_m, marker_size_m, dictionary, legacy_pattern]
  gtcalib.Checkerboard:
    parameters:
    - {name: cols, kind: positional or keyword}
    - {name: rows, kind: positional or keyword}
    - {name: row_spacing_m, kind: positional or keyword}
    - {name: col_spacing_m, kind: positional or keyword}
    fields: [cols, rows, row_spacing_m, col_spacing_m]
  gtcalib.CircleGrid:
    parameters:
    - {name: cols, kind: positional or keyword}
    - {name: rows, kind: positional or keyword}
    - {name: spacing_m, kind: positional or keyword}
    - {name: asymmetric, kind: positional or keyword, default: false}
    fields: [cols, rows, spacing_m, asymmetric]
  gtcalib.Corners:
    parameters:
    - {name: stamp_ns, kind: positional or keyword}
    - {name: ids, kind: positional or keyword}
    - {name: pixels, kind: positional or keyword}
    fields: [stamp_ns, ids, pixels]
  gtcalib.Finding:
    parameters:
    - {name: code, kind: positional or keyword}
    - {name: severity, kind: positional or keyword}
    - {name: message, kind: positional or keyword}
    fields: [code, severity, message]
  gtcalib.Images:
    parameters:
    - {name: stamp_ns, kind: positional or keyword}
    - {name: images, kind: positional or keyword}
    fields: [stamp_ns, images]
  gtcalib.Imu:
    parameters:
    - {name: gyroscope_noise_density, kind: keyword-only}
    - {name: accelerometer_noise_density, kind: keyword-only}
    - {name: gyroscope_random_walk, kind: keyword-only}
    - {name: accelerometer_random_walk, kind: keyword-only}
    - {name: update_rate, kind: keyword-only}
    - {name: rostopic, kind: keyword-only, default: ''}
    - {name: other_keys, kind: keyword-only, default: <an object>}
    fields: [gyroscope_noise_density, accelerometer_noise_density, gyroscope_random_walk, accelerometer_random_walk,
      update_rate, rostopic, other_keys]
  gtcalib.InputError:
    parameters: []
  gtcalib.Options:
    parameters:
    - {name: gravity_norm, kind: keyword-only, default: 9.81}
    - {name: integration, kind: keyword-only, default: midpoint}
    - {name: corner_sigma_px, kind: keyword-only, default: null}
    - {name: huber_px, kind: keyword-only, default: 1.0}
    - {name: estimate_timeshift, kind: keyword-only, default: true}
    - {name: per_camera_timeshift, kind: keyword-only, default: false}
    - {name: fix_camera_chain, kind: keyword-only, default: false}
    - {name: rolling_shutter, kind: keyword-only, default: false}
    - {name: refine_intrinsics, kind: keyword-only, default: false}
    - name: imu_models
      kind: keyword-only
      default: [calibrated]
    - {name: bias_model, kind: keyword-only, default: constant}
    - {name: graph, kind: keyword-only, default: condensed}
    - {name: threads, kind: keyword-only, default: null}
    - {name: from_to_s, kind: keyword-only, default: null}
    - {name: frequency_hz, kind: keyword-only, default: null}
    - {name: synchronize, kind: keyword-only, default: false}
    - {name: smooth_stamps, kind: keyword-only, default: false}
    - {name: clock_drift_ppm, kind: keyword-only, default: 0.0}
    - {name: estimate_noise, kind: keyword-only, default: false}
    - {name: max_iterations, kind: keyword-only, default: 30}
    - name: models
      kind: keyword-only
      default: []
    - name: topics
      kind: keyword-only
      default: []
    - {name: resolution, kind: keyword-only, default: null}
    - {name: gyro_topic, kind: keyword-only, default: null}
    - {name: accel_topic, kind: keyword-only, default: null}
    - {name: swap_gyro_accel, kind: keyword-only, default: false}
    - name: gyro_scale
      kind: keyword-only
      default: [1.0, 1.0, 1.0]
    - name: accel_scale
      kind: keyword-only
      default: [1.0, 1.0, 1.0]
    fields: [gravity_norm, integration, corner_sigma_px, huber_px, estimate_timeshift, per_camera_timeshift,
      fix_camera_chain, rolling_shutter, refine_intrinsics, imu_models, bias_model, graph, threads, from_to_s,
      frequency_hz, synchronize, smooth_stamps, clock_drift_ppm, estimate_noise, max_iterations, models,
      topics, resolution, gyro_topic, accel_topic, swap_gyro_accel, gyro_scale, accel_scale]
  gtcalib.Recording:
    parameters:
    - {name: cameras, kind: positional or keyword}
    - {name: imu, kind: positional or keyword}
    - name: further_imus
      kind: positional or keyword
      default: []
    fields: [cameras, imu, further_imus]
  gtcalib.build_problem:
    parameters:
    - {name: bag, kind: positional or keyword}
    - {name: cams, kind: positional or keyword}
    - {name: imu, kind: positional or keyword}
    - {name: target, kind: positional or keyword}
    - {name: options, kind: positional or keyword, default: <an object>}
    - {name: prior, kind: keyword-only, default: null}
    - {name: keys, kind: keyword-only, default: <an object>}
    - {name: progress, kind: keyword-only, default: null}
  gtcalib.calibrate_imu_camera:
    parameters:
    - {name: bag, kind: positional or keyword}
    - {name: cams, kind: positional or keyword}
    - {name: imu, kind: positional or keyword}
    - {name: target, kind: positional or keyword}
    - {name: options, kind: positional or keyword, default: <an object>}
    - {name: prior, kind: keyword-only, default: null}
    - {name: output_dir, kind: keyword-only, default: null}
    - {name: export_poses, kind: keyword-only, default: false}
    - {name: progress, kind: keyword-only, default: null}
  gtcalib.read_camchain:
    parameters:
    - {name: path, kind: positional or keyword}
  gtcalib.read_imu:
    parameters:
    - {name: path, kind: positional or keyword}
  gtcalib.read_imu_calibration:
    parameters:
    - {name: path, kind: positional or keyword}
    - {name: index, kind: positional or keyword, default: 0}
  gtcalib.read_target:
    parameters:
    - {name: path, kind: positional or keyword}
  gtcalib_factors.CameraViews:
    parameters:
    - {name: lens, kind: positional or keyword}
    - {name: frame, kind: positional or keyword}
    - {name: points, kind: positional or keyword}
    - {name: pixels, kind: positional or keyword}
    - {name: offset_s, kind: keyword-only, default: null}
    - {name: height, kind: keyword-only, default: null}
  gtcalib_factors.CondensedFactor:
    parameters:
    - {name: measurements, kind: positional or keyword}
    - {name: guess, kind: positional or keyword}
    - {name: settings, kind: positional or keyword, default: <an object>}
    - {name: keys, kind: positional or keyword, default: <an object>}
  gtcalib_factors.Convergence:
    parameters:
    - {name: converged, kind: positional or keyword}
    - {name: passes, kind: positional or keyword}
    - {name: iterations, kind: positional or keyword}
    - {name: cost, kind: positional or keyword}
    fields: [converged, passes, iterations, cost]
  gtcalib_factors.Estimate:
    parameters:
    - {name: T_imu_cam, kind: keyword-only}
    - {name: timeshift_s, kind: keyword-only}
    - {name: gravity, kind: keyword-only}
    - {name: T_board_imu, kind: keyword-only}
    - {name: velocity, kind: keyword-only}
    - {name: imus, kind: keyword-only, default: <an object>}
    - {name: line_delay_s, kind: keyword-only, default: <an object>}
    - name: lenses
      kind: keyword-only
      default: []
    - {name: bias_tracks, kind: keyword-only, default: null}
    fields: [T_imu_cam, timeshift_s, gravity, T_board_imu, velocity, imus, line_delay_s, lenses, bias_tracks]
  gtcalib_factors.GravityChart:
    parameters:
    - {name: R_board_chart, kind: positional or keyword}
    fields: [R_board_chart]
  gtcalib_factors.ImuCalibration:
    parameters:
    - {name: accelerometer_bias, kind: keyword-only, default: <an object>}
    - {name: gyroscope_bias, kind: keyword-only, default: <an object>}
    - {name: T_i_b, kind: keyword-only, default: <an object>}
    - {name: time_offset_s, kind: keyword-only, default: 0.0}
    - {name: M_a, kind: keyword-only, default: <an object>}
    - {name: M_g, kind: keyword-only, default: <an object>}
    - {name: C_gyro_i, kind: keyword-only, default: <an object>}
    - {name: A, kind: keyword-only, default: <an object>}
    - {name: levers, kind: keyword-only, default: <an object>}
    fields: [accelerometer_bias, gyroscope_bias, T_i_b, time_offset_s, M_a, M_g, C_gyro_i, A, levers]
  gtcalib_factors.ImuNoise:
    parameters:
    - {name: gyroscope_noise_density, kind: positional or keyword}
    - {name: accelerometer_noise_density, kind: positional or keyword}
    - {name: gyroscope_random_walk, kind: positional or keyword, default: null}
    - {name: accelerometer_random_walk, kind: positional or keyword, default: null}
    fields: [gyroscope_noise_density, accelerometer_noise_density, gyroscope_random_walk, accelerometer_random_walk]
  gtcalib_factors.ImuSamples:
    parameters:
    - {name: stamp_ns, kind: positional or keyword}
    - {name: gyro, kind: positional or keyword}
    - {name: accel, kind: positional or keyword}
    - {name: usable, kind: positional or keyword, default: null}
    fields: [stamp_ns, gyro, accel, usable]
  gtcalib_factors.Keys:
    parameters:
    - {name: pose, kind: keyword-only, default: <an object>}
    - {name: velocity, kind: keyword-only, default: <an object>}
    - {name: bias_at, kind: keyword-only, default: <an object>}
    - {name: T_imu_cam, kind: keyword-only, default: <an object>}
    - {name: timeshift, kind: keyword-only, default: <an object>}
    - {name: line_delay, kind: keyword-only, default: <an object>}
    - {name: lens, kind: keyword-only, default: <an object>}
    - {name: bias, kind: keyword-only, default: <an object>}
    - {name: imu_intrinsics, kind: keyword-only, default: <an object>}
    - {name: imu_levers, kind: keyword-only, default: <an object>}
    - {name: T_b_i, kind: keyword-only, default: <an object>}
    - {name: imu_time_offset, kind: keyword-only, default: <an object>}
    - {name: gravity_angles, kind: keyword-only, default: 7421932185906577408}
    - {name: gravity_norm, kind: keyword-only, default: 7926335344172072960}
    fields: [pose, velocity, bias_at, T_imu_cam, timeshift, line_delay, lens, bias, imu_intrinsics, imu_levers,
      T_b_i, imu_time_offset, gravity_angles, gravity_norm]
  gtcalib_factors.Lens:
    parameters:
    - {name: camera_model, kind: positional or keyword}
    - {name: intrinsics, kind: positional or keyword}
    - {name: distortion_model, kind: positional or keyword, default: none}
    - name: distortion_coeffs
      kind: positional or keyword
      default: []
    fields: [camera_model, intrinsics, distortion_model, distortion_coeffs]
  gtcalib_factors.Measurements:
    parameters:
    - {name: frame_stamp_ns, kind: positional or keyword}
    - {name: cameras, kind: positional or keyword}
    - {name: imus, kind: positional or keyword}
    - {name: noises, kind: positional or keyword}
    fields: [frame_stamp_ns, cameras, imus, noises]
  gtcalib_factors.Preintegration:
    parameters:
    - {name: imu, kind: positional or keyword}
    - {name: start_s, kind: positional or keyword}
    - {name: end_s, kind: positional or keyword}
    - {name: noise, kind: positional or keyword}
    - {name: calibration, kind: positional or keyword}
    - {name: integration, kind: positional or keyword, default: midpoint}
  gtcalib_factors.Problem:
    parameters:
    - {name: measurements, kind: positional or keyword}
    - {name: guess, kind: positional or keyword}
    - {name: settings, kind: positional or keyword, default: <an object>}
    - {name: keys, kind: positional or keyword, default: <an object>}
  gtcalib_factors.RollingShutter:
    parameters:
    - {name: line_delay_key, kind: keyword-only}
    - {name: height, kind: keyword-only}
    - {name: T_imu_cam, kind: keyword-only}
    - {name: angular_acceleration, kind: keyword-only}
    - {name: acceleration, kind: keyword-only}
    fields: [line_delay_key, height, T_imu_cam, angular_acceleration, acceleration]
  gtcalib_factors.Settings:
    parameters:
    - {name: gravity_norm, kind: keyword-only, default: 9.81}
    - {name: integration, kind: keyword-only, default: midpoint}
    - {name: corner_sigma_px, kind: keyword-only, default: 1.0}
    - {name: huber_px, kind: keyword-only, default: 1.0}
    - {name: estimate_timeshift, kind: keyword-only, default: true}
    - {name: per_camera_timeshift, kind: keyword-only, default: false}
    - {name: fix_camera_chain, kind: keyword-only, default: false}
    - {name: rolling_shutter, kind: keyword-only, default: false}
    - {name: refine_intrinsics, kind: keyword-only, default: false}
    - name: imu_models
      kind: keyword-only
      default: [calibrated]
    - {name: bias_model, kind: keyword-only, default: constant}
    - {name: graph, kind: keyword-only, default: condensed}
    - {name: threads, kind: keyword-only, default: null}
    fields: [gravity_norm, integration, corner_sigma_px, huber_px, estimate_timeshift, per_camera_timeshift,
      fix_camera_chain, rolling_shutter, refine_intrinsics, imu_models, bias_model, graph, threads]
  gtcalib_factors.imu_factor:
    parameters:
    - {name: preintegration, kind: positional or keyword}
    - {name: chart, kind: positional or keyword}
    - {name: pose_keys, kind: keyword-only}
    - {name: velocity_keys, kind: keyword-only}
    - {name: bias_key, kind: keyword-only}
    - {name: gravity_angles_key, kind: keyword-only}
    - {name: gravity_norm, kind: keyword-only, default: 9.81}
    - {name: gravity_norm_key, kind: keyword-only, default: null}
    - {name: intrinsics_key, kind: keyword-only, default: null}
    - {name: levers_key, kind: keyword-only, default: null}
    - {name: T_b_i_key, kind: keyword-only, default: null}
    - {name: time_offset_key, kind: keyword-only, default: null}
  gtcalib_factors.optimize:
    parameters:
    - {name: problem, kind: positional or keyword}
    - {name: max_iterations, kind: positional or keyword, default: 30}
  gtcalib_factors.preintegrate:
    parameters:
    - {name: imu, kind: positional or keyword}
    - {name: start_ns, kind: positional or keyword}
    - {name: end_ns, kind: positional or keyword}
    - {name: noise, kind: positional or keyword}
    - {name: calibration, kind: positional or keyword, default: <an object>}
    - {name: integration, kind: positional or keyword, default: midpoint}
  gtcalib_factors.reprojection_factor:
    parameters:
    - {name: lens, kind: positional or keyword}
    - {name: points, kind: positional or keyword}
    - {name: pixels, kind: positional or keyword}
    - {name: angular_velocity, kind: positional or keyword}
    - {name: pose_key, kind: keyword-only}
    - {name: velocity_key, kind: keyword-only}
    - {name: T_imu_cam_key, kind: keyword-only}
    - {name: timeshift_key, kind: keyword-only}
    - {name: shifted_by_s, kind: keyword-only, default: 0.0}
    - {name: corner_sigma_px, kind: keyword-only, default: 1.0}
    - {name: huber_px, kind: keyword-only, default: 1.0}
    - {name: lens_key, kind: keyword-only, default: null}
    - {name: shutter, kind: keyword-only, default: null}
objects:
  gtcalib.AprilGrid:
    types: [gtcalib.AprilGrid]
    attributes: [cols, first_id, points, rows, tag_size_m, tag_spacing]
  gtcalib.Calibration:
    types: [gtcalib.Calibration]
    attributes: [accelerometer_bias, board, cameras, convergence, findings, gravity, gyroscope_bias, imus,
      options, recordings, timing_s, verdict]
  gtcalib.Calibration.board:
    types: [gtcalib.AprilGrid]
  gtcalib.Calibration.cameras[0]:
    attributes: [T_cam_imu, camera, corner_sigma_px, corners, frames, lens_sigma, line_delay_s, line_delay_sigma_s,
      parts, rate_hz, reprojection_mean_px, sigma, timeshift_cam_imu]
  gtcalib.Calibration.cameras[0].camera:
    types: [gtcalib.Camera]
  gtcalib.Calibration.cameras[0].parts[0]:
    attributes: [difference, sigma]
  gtcalib.Calibration.cameras[0].parts[0].difference:
    attributes: [rotation_deg, timeshift_s, translation_m]
  gtcalib.Calibration.cameras[0].parts[0].sigma:
    attributes: [rotation_deg, timeshift_s, translation_m]
  gtcalib.Calibration.cameras[0].sigma:
    attributes: [rotation_deg, timeshift_s, translation_m]
  gtcalib.Calibration.convergence:
    types: [gtcalib_factors.Convergence]
  gtcalib.Calibration.imus[0]:
    attributes: [accelerometer_noise_density, calibration, gyroscope_noise_density, imu, model, sigma,
      sigmas]
  gtcalib.Calibration.imus[0].calibration:
    types: [gtcalib_factors.ImuCalibration]
  gtcalib.Calibration.imus[0].imu:
    types: [gtcalib.Imu]
  gtcalib.Calibration.imus[0].sigma:
    attributes: [rotation_deg, timeshift_s, translation_m]
  gtcalib.Calibration.imus[0].sigmas:
    keys: [accelerometer_bias, gyroscope_bias, M_a, M_g, C_gyro_i, A, levers]
  gtcalib.Calibration.options:
    types: [gtcalib.Options, gtcalib_factors.Settings]
  gtcalib.Calibration.recordings[0]:
    attributes: [T_board_imu, gravity, gravity_sigma, imus, name, stamp_ns, timeshift_cam_imu, velocity]
  gtcalib.Calibration.recordings[0].imus[0]:
    attributes: [accelerometer_noise_density, calibration, gyroscope_noise_density, imu, model, sigma,
      sigmas]
  gtcalib.Calibration.recordings[0].imus[0].calibration:
    types: [gtcalib_factors.ImuCalibration]
  gtcalib.Calibration.recordings[0].imus[0].imu:
    types: [gtcalib.Imu]
  gtcalib.Calibration.recordings[0].imus[0].sigma:
    attributes: [rotation_deg, timeshift_s, translation_m]
  gtcalib.Calibration.recordings[0].imus[0].sigmas:
    keys: [accelerometer_bias, gyroscope_bias, M_a, M_g, C_gyro_i, A, levers]
  gtcalib.Calibration.timing_s:
    keys: [detect, initialize, solve, checks, total]
  gtcalib.CalibrationError:
    types: [gtcalib.CalibrationError, builtins.RuntimeError]
    attributes: [findings, picture]
  gtcalib.CalibrationError.findings[0]:
    types: [gtcalib.Finding]
  gtcalib.Camera:
    types: [gtcalib.Camera]
    attributes: [T_cn_cnm1, lens, other_keys, resolution, rostopic]
  gtcalib.Camera.lens:
    types: [gtcalib_factors.Lens]
  gtcalib.Charuco:
    types: [gtcalib.Charuco]
    attributes: [cols, dictionary, legacy_pattern, marker_size_m, points, rows, square_size_m]
    methods:
      opencv: []
  gtcalib.Checkerboard:
    types: [gtcalib.Checkerboard]
    attributes: [col_spacing_m, cols, points, row_spacing_m, rows]
  gtcalib.CircleGrid:
    types: [gtcalib.CircleGrid]
    attributes: [asymmetric, cols, points, rows, spacing_m]
  gtcalib.Corners:
    types: [gtcalib.Corners]
    attributes: [ids, pixels, stamp_ns]
  gtcalib.Finding:
    types: [gtcalib.Finding]
    attributes: [code, message, severity]
  gtcalib.Images:
    types: [gtcalib.Images]
    attributes: [images, stamp_ns]
  gtcalib.Imu:
    types: [gtcalib.Imu]
    attributes: [accelerometer_noise_density, accelerometer_random_walk, gyroscope_noise_density, gyroscope_random_walk,
      noise, other_keys, rostopic, update_rate]
  gtcalib.Imu.noise:
    types: [gtcalib_factors.ImuNoise]
  gtcalib.InputError:
    types: [gtcalib.InputError, builtins.ValueError]
  gtcalib.Options:
    types: [gtcalib.Options, gtcalib_factors.Settings]
    attributes: [accel_scale, accel_topic, bias_model, clock_drift_ppm, corner_sigma_px, estimate_noise,
      estimate_timeshift, fix_camera_chain, frequency_hz, from_to_s, graph, gravity_norm, gyro_scale,
      gyro_topic, huber_px, imu_models, integration, max_iterations, models, per_camera_timeshift, refine_intrinsics,
      resolution, rolling_shutter, smooth_stamps, swap_gyro_accel, synchronize, threads, topics]
  gtcalib.Recording:
    types: [gtcalib.Recording]
    attributes: [cameras, further_imus, imu]
  gtcalib.Recording.cameras[0]:
    types: [gtcalib.Corners]
  gtcalib.Recording.imu:
    types: [gtcalib_factors.ImuSamples]
  gtcalib_factors.CameraViews:
    types: [gtcalib_factors.CameraViews]
    attributes: [counts, frames, lens, middle_row, offset_s, pixels, points]
  gtcalib_factors.CameraViews.lens:
    types: [gtcalib_factors.Lens]
  gtcalib_factors.CondensedFactor:
    types: [gtcalib_factors.CondensedFactor, gtsam.CustomFactor, gtsam.NoiseModelFactor, gtsam.NonlinearFactor,
      gtsam.Factor]
    methods:
      estimate:
      - {name: values, kind: positional or keyword}
      initial_values: []
  gtcalib_factors.Convergence:
    types: [gtcalib_factors.Convergence]
    attributes: [converged, cost, iterations, passes]
  gtcalib_factors.Estimate:
    types: [gtcalib_factors.Estimate]
    attributes: [T_board_imu, T_imu_cam, bias_tracks, gravity, imus, lenses, line_delay_s, timeshift_s,
      velocity]
  gtcalib_factors.Estimate.imus[0]:
    types: [gtcalib_factors.ImuCalibration]
  gtcalib_factors.Estimate.lenses[0]:
    types: [gtcalib_factors.Lens]
  gtcalib_factors.GravityChart:
    types: [gtcalib_factors.GravityChart]
    attributes: [R_board_chart]
    methods:
      angles:
      - {name: gravity, kind: positional or keyword}
      around:
      - {name: gravity, kind: positional or keyword}
      gravity:
      - {name: angles, kind: positional or keyword}
      - {name: norm, kind: positional or keyword}
  gtcalib_factors.ImuCalibration:
    types: [gtcalib_factors.ImuCalibration]
    attributes: [A, C_gyro_i, M_a, M_g, T_i_b, accelerometer_bias, bias, gyroscope_bias, intrinsics, levers,
      time_offset_s]
    methods:
      correct:
      - {name: samples, kind: positional or keyword}
      with_intrinsics:
      - {name: numbers, kind: positional or keyword}
  gtcalib_factors.ImuNoise:
    types: [gtcalib_factors.ImuNoise]
    attributes: [accelerometer_noise_density, accelerometer_random_walk, gyroscope_noise_density, gyroscope_random_walk]
  gtcalib_factors.ImuSamples:
    types: [gtcalib_factors.ImuSamples]
    attributes: [accel, gaps, gyro, period_s, stamp_ns, time_s, usable]
    methods:
      covers:
      - {name: start_s, kind: positional or keyword}
      - {name: end_s, kind: positional or keyword}
      - {name: margin_s, kind: positional or keyword, default: 0.0}
      interpolate:
      - {name: time_s, kind: positional or keyword}
      interpolate_smoothly:
      - {name: time_s, kind: positional or keyword}
      seconds:
      - {name: stamp_ns, kind: positional or keyword}
      step_at:
      - {name: time_s, kind: positional or keyword}
  gtcalib_factors.Keys:
    types: [gtcalib_factors.Keys]
    attributes: [T_b_i, T_imu_cam, bias, bias_at, gravity_angles, gravity_norm, imu_intrinsics, imu_levers,
      imu_time_offset, lens, line_delay, pose, timeshift, velocity]
    methods:
      for_recording:
      - {name: index, kind: positional or keyword}
      - {name: own_clocks, kind: positional or keyword, default: false}
  gtcalib_factors.Lens:
    types: [gtcalib_factors.Lens]
    attributes: [camera_model, distortion_coeffs, distortion_model, intrinsics, parameter_names, parameters]
    methods:
      project:
      - {name: points, kind: positional or keyword}
      unproject:
      - {name: pixels, kind: positional or keyword}
      - {name: tolerance_px, kind: positional or keyword, default: 1.0e-06}
      with_parameters:
      - {name: parameters, kind: positional or keyword}
  gtcalib_factors.Measurements:
    types: [gtcalib_factors.Measurements]
    attributes: [cameras, frame_stamp_ns, imus, noises]
  gtcalib_factors.Measurements.cameras[0]:
    types: [gtcalib_factors.CameraViews]
  gtcalib_factors.Measurements.imus[0]:
    types: [gtcalib_factors.ImuSamples]
  gtcalib_factors.Measurements.noises[0]:
    types: [gtcalib_factors.ImuNoise]
  gtcalib_factors.Preintegration:
    types: [gtcalib_factors.Preintegration]
    attributes: [calibration, covariance, d_delta_d_bias, delta_R, delta_p, delta_v, duration_s]
  gtcalib_factors.Preintegration.calibration:
    types: [gtcalib_factors.ImuCalibration]
  gtcalib_factors.Problem:
    types: [gtcalib_factors.Problem]
    attributes: [frames, graph, gravity_chart, keys, measurements, settings, values]
    methods:
      add_recording:
      - {name: measurements, kind: positional or keyword}
      - {name: guess, kind: positional or keyword}
      - {name: keys, kind: positional or keyword, default: null}
      estimate:
      - {name: recording, kind: positional or keyword, default: 0}
      reintegrate: []
  gtcalib_factors.Problem.graph:
    types: [gtsam.NonlinearFactorGraph]
  gtcalib_factors.Problem.gravity_chart:
    types: [gtcalib_factors.GravityChart]
  gtcalib_factors.Problem.keys:
    types: [gtcalib_factors.Keys]
  gtcalib_factors.Problem.measurements:
    types: [gtcalib_factors.Measurements]
  gtcalib_factors.Problem.settings:
    types: [gtcalib_factors.Settings]
  gtcalib_factors.Problem.values:
    types: [gtsam.Values]
  gtcalib_factors.RollingShutter:
    types: [gtcalib_factors.RollingShutter]
    attributes: [T_imu_cam, acceleration, angular_acceleration, height, line_delay_key]
  gtcalib_factors.Settings:
    types: [gtcalib_factors.Settings]
    attributes: [bias_model, corner_sigma_px, estimate_timeshift, fix_camera_chain, graph, gravity_norm,
      huber_px, imu_models, integration, per_camera_timeshift, refine_intrinsics, rolling_shutter, threads]
graph_keys:
  Keys(): {pose(2): 8646911284551352322, velocity(2): 8502796096475496450, 'bias_at(2, 3)': 7205759412382728195,
    T_imu_cam(2): 7133701809754865666, timeshift(2): 8358680908399640578, line_delay(2): 8214565720323784706,
    lens(2): 7710162562058289154, bias(2): 7061644215716937730, imu_intrinsics(2): 7854277750134145026,
    imu_levers(2): 8286623314361712642, T_b_i(2): 7566047373982433282, imu_time_offset(2): 7998392938210000898,
    gravity_angles: 7421932185906577408, gravity_norm: 7926335344172072960}
  Keys().for_recording(1): {pose(2): 8646912384062980098, velocity(2): 8502797195987124226, 'bias_at(2, 3)': 7205760511894355971,
    T_imu_cam(2): 7133701809754865666, timeshift(2): 8358680908399640578, line_delay(2): 8214565720323784706,
    lens(2): 7710162562058289154, bias(2): 7061645315228565506, imu_intrinsics(2): 7854277750134145026,
    imu_levers(2): 8286623314361712642, T_b_i(2): 7566047373982433282, imu_time_offset(2): 7998392938210000898,
    gravity_angles: 7421933285418205184, gravity_norm: 7926336443683700736}
  Keys().for_recording(2, own_clocks=True): {pose(2): 8646913483574607874, velocity(2): 8502798295498752002,
    'bias_at(2, 3)': 7205761611405983747, T_imu_cam(2): 7133701809754865666, timeshift(2): 8358683107422896130,
    line_delay(2): 8214565720323784706, lens(2): 7710162562058289154, bias(2): 7061646414740193282, imu_intrinsics(2): 7854277750134145026,
    imu_levers(2): 8286623314361712642, T_b_i(2): 7566047373982433282, imu_time_offset(2): 7998395137233256450,
    gravity_angles: 7421934384929832960, gravity_norm: 7926337543195328512}
commands:
  gtcalib:
    -h:
      values: [0, 0]
      aliases: [--help]
    --version:
      values: [0, 0]
  gtcalib calibrate:
    -h:
      values: [0, 0]
      aliases: [--help]
    --bag:
      values: [1, .inf]
      required: true
    --threads:
      values: [1, 1]
    --bag-from-to:
      values: [2, 2]
    --bag-freq:
      values: [1, 1]
    --perform-synchronization:
      values: [0, 0]
    --gyro-topic:
      values: [1, 1]
    --accel-topic:
      values: [1, 1]
    --verbose:
      values: [0, 0]
    --cams:
      values: [1, 1]
      aliases: [--cam]
    --imu:
      values: [1, .inf]
    --prior:
      values: [1, 1]
    --target:
      values: [1, 1]
      required: true
    --output-dir:
      values: [1, 1]
    --export-poses:
      values: [0, 0]
    --models:
      values: [1, .inf]
    --topics:
      values: [1, .inf]
    --resolution:
      values: [2, 2]
    --no-time-calibration:
      values: [0, 0]
    --fix-camera-chain:
      values: [0, 0]
    --gravity:
      values: [1, 1]
    --reprojection-sigma:
      values: [1, 1]
    --estimate-noise:
      values: [0, 0]
    --rolling-shutter:
      values: [0, 0]
    --refine-intrinsics:
      values: [0, 0]
    --per-camera-timeshift:
      values: [0, 0]
    --imu-models:
      values: [1, .inf]
      choices: [calibrated, scale-misalignment, scale-misalignment-size-effect]
    --bias-model:
      values: [1, 1]
      choices: [constant, random-walk]
    --integration:
      values: [1, 1]
      choices: [midpoint, euler, rk4]
    --graph:
      values: [1, 1]
      choices: [condensed, per-frame]
    --max-iter:
      values: [1, 1]
    --gyro-scale:
      values: [1, .inf]
    --accel-scale:
      values: [1, .inf]
    --swap-gyro-accel:
      values: [0, 0]
    --clock-drift:
      values: [1, 1]
    --smooth-stamps:
      values: [0, 0]
    --time-calibration:
      values: [0, 0]
    --recompute-camera-chain-extrinsics:
      values: [0, 0]
    --imu-delay-by-correlation:
      values: [0, 0]
    --recover-covariance:
      values: [0, 0]
    --show-extraction:
      values: [0, 0]
    --extraction-stepping:
      values: [0, 0]
    --dont-show-report:
      values: [0, 0]
    --timeoffset-padding:
      values: [1, 1]
  gtcalib target:
    argument 1:
      values: [0, 1]
    -h:
      values: [0, 0]
      aliases: [--help]
    --output-dir:
      values: [1, 1]
    --type:
      values: [1, 1]
      choices: [aprilgrid, checkerboard, charuco, apriltag]
    --paper:
      values: [1, 1]
    --nx:
      values: [1, 1]
    --ny:
      values: [1, 1]
    --tsize:
      values: [1, 1]
      aliases: [--csx, --size]
    --csy:
      values: [1, 1]
    --tspace:
      values: [1, 1]
    --first-id:
      values: [1, 1]
    --dictionary:
      values: [1, 1]
    --tfam:
      values: [1, 1]
      choices: [t36h11]
  gtcalib cameras:
    -h:
      values: [0, 0]
      aliases: [--help]
    --bag:
      values: [1, 1]
      required: true
    --threads:
      values: [1, 1]
    --bag-from-to:
      values: [2, 2]
    --bag-freq:
      values: [1, 1]
    --perform-synchronization:
      values: [0, 0]
    --verbose:
      values: [0, 0]
    --models:
      values: [1, .inf]
      required: true
    --topics:
      values: [1, .inf]
    --resolution:
      values: [2, 2]
    --target:
      values: [1, 1]
      required: true
    --approx-sync:
      values: [1, 1]
    --output-dir:
      values: [1, 1]
    --export-poses:
      values: [0, 0]
    --no-shuffle:
      values: [0, 0]
    --no-outliers-removal:
      values: [0, 0]
    --no-final-filtering:
      values: [0, 0]
    --use-blakezisserman:
      values: [0, 0]
    --plot:
      values: [0, 0]
    --plot-outliers:
      values: [0, 0]
    --show-extraction:
      values: [0, 0]
    --dont-show-report:
      values: [0, 0]
    --mi-tol:
      values: [1, 1]
    --qr-tol:
      values: [1, 1]
    --min-views-outlier:
      values: [1, 1]
  gtcalib allan:
    -h:
      values: [0, 0]
      aliases: [--help]
    --bag:
      values: [1, 1]
      required: true
    --threads:
      values: [1, 1]
    --bag-from-to:
      values: [2, 2]
    --bag-freq:
      values: [1, 1]
    --perform-synchronization:
      values: [0, 0]
    --gyro-topic:
      values: [1, 1]
    --accel-topic:
      values: [1, 1]
    --verbose:
      values: [0, 0]
    --topic:
      values: [1, 1]
    --output-dir:
      values: [1, 1]
    --gyro-scale:
      values: [1, .inf]
    --accel-scale:
      values: [1, .inf]
    --swap-gyro-accel:
      values: [0, 0]
  gtcalib detect:
    -h:
      values: [0, 0]
      aliases: [--help]
    --bag:
      values: [1, 1]
      required: true
    --threads:
      values: [1, 1]
    --bag-from-to:
      values: [2, 2]
    --bag-freq:
      values: [1, 1]
    --perform-synchronization:
      values: [0, 0]
    --gyro-topic:
      values: [1, 1]
    --accel-topic:
      values: [1, 1]
    --verbose:
      values: [0, 0]
    --target:
      values: [1, 1]
      required: true
    --cams:
      values: [1, 1]
    --output-dir:
      values: [1, 1]
      required: true
  gtcalib export:
    argument 1:
      values: [1, 1]
      required: true
    -h:
      values: [0, 0]
      aliases: [--help]
    --format:
      values: [1, 1]
      required: true
      choices: [openvins, vins-fusion, orb-slam3, basalt, euroc]
    --output-dir:
      values: [1, 1]
      required: true
    --imu:
      values: [1, 1]
    --cameras:
      values: [1, .inf]
  gtcalib compare:
    argument 1:
      values: [1, 1]
      required: true
    argument 2:
      values: [1, 1]
      required: true
    -h:
      values: [0, 0]
      aliases: [--help]
  gtcalib fleet:
    argument 1:
      values: [1, 1]
      required: true
    -h:
      values: [0, 0]
      aliases: [--help]
    --output-dir:
      values: [1, 1]
      required: true
    --cams:
      values: [1, 1]
    --imu:
      values: [1, 1]
    --target:
      values: [1, 1]
    --prior:
      values: [1, 1]
    --tolerances:
      values: [1, 1]
    --scheduler:
      values: [1, 1]
    --workers:
      values: [1, 1]
    --bag-from-to:
      values: [2, 2]
    --bag-freq:
      values: [1, 1]
    --perform-synchronization:
      values: [0, 0]
    --gyro-topic:
      values: [1, 1]
    --accel-topic:
      values: [1, 1]
    --verbose:
      values: [0, 0]
    --models:
      values: [1, .inf]
    --topics:
      values: [1, .inf]
    --resolution:
      values: [2, 2]
    --no-time-calibration:
      values: [0, 0]
    --fix-camera-chain:
      values: [0, 0]
    --gravity:
      values: [1, 1]
    --reprojection-sigma:
      values: [1, 1]
    --estimate-noise:
      values: [0, 0]
    --rolling-shutter:
      values: [0, 0]
    --refine-intrinsics:
      values: [0, 0]
    --per-camera-timeshift:
      values: [0, 0]
    --imu-models:
      values: [1, .inf]
      choices: [calibrated, scale-misalignment, scale-misalignment-size-effect]
    --bias-model:
      values: [1, 1]
      choices: [constant, random-walk]
    --integration:
      values: [1, 1]
      choices: [midpoint, euler, rk4]
    --graph:
      values: [1, 1]
      choices: [condensed, per-frame]
    --max-iter:
      values: [1, 1]
    --gyro-scale:
      values: [1, .inf]
    --accel-scale:
      values: [1, .inf]
    --swap-gyro-accel:
      values: [0, 0]
    --clock-drift:
      values: [1, 1]
    --smooth-stamps:
      values: [0, 0]
  gtcalib simulate:
    -h:
      values: [0, 0]
      aliases: [--help]
    --output-dir:
      values: [1, 1]
      required: true
    --format:
      values: [1, 1]
      choices: [corners, images, bag]
    --scenario:
      values: [1, 1]
    --duration:
      values: [1, 1]
    --seed:
      values: [1, 1]
lens_models: [pinhole-radtan, pinhole-equi, pinhole-fov, pinhole-none, omni-none, omni-radtan, eucm-none,
  ds-none]
finding_codes: [bias-drift, camera-intrinsics, clock-drift, clock-origin, corrupt-images, coverage, imu-axes,
  imu-intrinsics, imu-mismatch, imu-saturation, imu-units, inconsistent, no-overlap, no-target, noise-model,
  not-converged, not-still, poor-fit, prior-conflict, rolling-shutter, target-geometry, time-ambiguous,
  timestamps, too-short, weak-motion]
