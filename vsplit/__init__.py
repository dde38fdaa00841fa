"""Split a table across storage providers so that none sees an identifying combination of columns."""
