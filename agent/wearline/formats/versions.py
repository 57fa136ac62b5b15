"""The version that each format is written in. They move apart; `migrations` reads the older ones."""

BUNDLE = 3
STORE = 3  # its tables, and what their rows hold
EXPORT = 2  # the file around such rows, which says which version of the store they are in
