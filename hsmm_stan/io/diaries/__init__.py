"""Sleep diaries: which columns say what, how their times are typed, and the entries that belong to one recording."""
