"""Read the tables that oscilloscopes, loggers and logic analysers export. They are known by layout, not by make.

`rows` splits the file into cells, and `table` finds the samples, their `columns` and the `preamble` in them. `channels`
picks the wanted columns, `timebase` gives each row its time, and `resampling` makes the samples evenly spaced.
"""
