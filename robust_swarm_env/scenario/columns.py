"""The columns of the table that holds a world's obstacles, one a row.

Every obstacle is the set of points within ``radius`` of a segment, measured along some of the
axes. A row holds the segment's two ends, a 0/1 mask of the axes, and the radius:

    disc, ball   ends equal, all axes       wall             ends differ, x and y
    pillar       ends equal, x and y        floor, ceiling   ends equal, z alone

A polygon or a map is the walls around it.
"""

# Compiled code counts from the x column of each field.
START_X, END_X, ALONG_X, RADIUS = 0, 3, 6, 9
START, END, AXES = (slice(x, x + 3) for x in (START_X, END_X, ALONG_X))
ALONG_Z = ALONG_X + 2
COLUMNS = 10

# A mover's row is that of a pillar, and then its top speed and its velocity on the floor.
SPEED, VELOCITY_X, MOVER_COLUMNS = 10, 11, 13
VELOCITY = slice(VELOCITY_X, VELOCITY_X + 2)
