"""Who is in a study, separate fits to its subjects, the joint fit, and the writing of their folders. Internal."""
