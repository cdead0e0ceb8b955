"""A calibration in the files of odometry programs. Each module has `files(rig)`."""
