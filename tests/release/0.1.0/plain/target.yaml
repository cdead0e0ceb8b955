tagCols: 3
tagRows: 3
tagSize: 0.15
tagSpacing: 0.3
target_type: aprilgrid
