# Refusals of work that cannot fit in memory, before it starts.

# Raises the error in `...` unless this many `bytes` are available.
check_memory <- function(bytes, ...) {
  tryCatch(rust("require", bytes = as.numeric(bytes)), fracspde_size_error = function(e) {
    abort(..., " It needs about ", signif(bytes / 1e9, 2), " GB of memory, which is more than is ",
      "available, or than `options(fracspde.memory)` allows.",
      class = "fracspde_size_error"
    )
  })
}

# Checks a number of draws, each of `size` numbers. R needs about twice the memory of the result.
check_draw_count <- function(count, name, size, min = 1) {
  count <- check_count(count, name, min, max = 1e8)
  check_memory(16 * size * count, "`", name, "` asks for too many draws at once. Lower it.")
  count
}
