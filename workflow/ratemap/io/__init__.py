"""File formats in and out: users' files become checked tables, and results are written to disk.

The package has three levels, and each imports only from those before it:

- The modules here hold the `Table` and the `Record` of notes, parse cells (numbers, ids, ages, dates), declare the
  options of input files, and write results.
- `tables` turns a file of any supported format into a `Table`.
- `inputs` reads and checks a study's areas, neighbours, groups, points and subjects.
"""
