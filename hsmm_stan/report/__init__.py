"""Pages and the tables beside them. A page is a list of sections, each a file of templates/. Internal."""
