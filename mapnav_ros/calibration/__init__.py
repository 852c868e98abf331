"""What the motion of the images says of the camera: its lens, its mount and its clock."""
