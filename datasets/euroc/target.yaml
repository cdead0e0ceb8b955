# The board of the EuRoC MAV dataset (Burri et al., IJRR 2016), as published.
tagCols: 6
tagRows: 6
tagSize: 0.088
tagSpacing: 0.3
target_type: aprilgrid
