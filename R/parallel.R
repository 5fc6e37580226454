# Work that can be shared out.

# `work(item, ...)` for each item, as a list. The items must not depend on each other or on R's
# random stream.
distribute <- function(items, work, ...) lapply(items, work, ...)
