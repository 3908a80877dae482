"""From cells to columns: the one reader of tables, for recordings, diaries and tables of subjects."""
