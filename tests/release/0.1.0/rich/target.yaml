tagCols: 6
tagRows: 6
tagSize: 0.088
tagSpacing: 0.3
target_type: aprilgrid
