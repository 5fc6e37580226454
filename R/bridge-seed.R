# Randomness.

# Evaluates `code` from `seed`, and then puts the caller's stream back. With NULL, `code` draws
# from that stream.
with_seed <- function(seed, code) {
  if (is.null(seed)) {
    return(code)
  }
  is_integer <- function(x) abs(x) <= .Machine$integer.max
  seed <- check_numbers(seed, "seed", "be NULL or one whole number", valid = is_integer)
  global <- globalenv()
  before <- global$.Random.seed
  on.exit({
    if (is.null(before)) rm(".Random.seed", envir = global) else global$.Random.seed <- before
  })
  set.seed(seed)
  code
}

# A seed for the core's generator, from R's.
core_seed <- function() sample.int(.Machine$integer.max, 1)
