"""Which row of a table belongs to which image, and which images are of one person.

`names` takes the images' names apart, and `roles` says what a column's name suggests. `readings`
finds each column's values in the names, `rows` decides on a pairing, and `people` finds repeats.
"""
