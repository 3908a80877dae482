"""Starting points and samplers. Internal."""
