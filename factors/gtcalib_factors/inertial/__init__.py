"""An IMU: its samples and intrinsics, their preintegration, and the kernel of its residual."""
