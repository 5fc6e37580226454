test_that("a wrong thread count is named", {
  withr::local_options(fracspde.threads = 0)
  expect_error(rust("mesh_lattice", x = 1:2, y = 1:2), "fracspde.threads", class = "fracspde_error")
})

test_that("an unknown call or argument is named", {
  expect_refusal(rust("mesh_lettuce", x = 1:2, y = 1:2), "no call `mesh_lettuce`")
  expect_refusal(rust("mesh_lattice", x = 1:2, y = 1:2, w = 1:2), "no `w`")
  fields <- field_specs(known_field())
  fields[[1]]$order <- 2
  expect_refusal(rust("describe", fields = fields), "no `order`")
})

test_that("the default threads heed a scheduler, `MC_CORES` and R CMD check", {
  pattern <- "^(SLURM_|PBS_|LSB_|PJM_|_R_CHECK_|NSLOTS|NCPUS|MC_CORES|OMP_THREAD|BIOCPARALLEL)"
  set <- grep(pattern, names(Sys.getenv()), value = TRUE)
  if (length(set) > 0) withr::local_envvar(stats::setNames(rep(NA, length(set)), set))
  withr::local_options(fracspde.threads = NULL, mc.cores = NULL)
  expect_true(machine_cores() %in% seq_len(parallel::detectCores()))
  # The threads on a machine of 16 cores, with some variables set.
  threads_with <- function(variables) {
    options(fracspde.threads = NULL, mc.cores = NULL)
    utils::assignInNamespace("machine_cores", function() 16L, "fracspde")
    count <- function(at) withr::with_envvar(variables[at], fracspde:::thread_count())
    vapply(seq_along(variables), count, 0)
  }
  skip_unless_installed()
  # Recent versions of parallelly read a scheduler's variables once in a process.
  expect_equal(in_child(threads_with, c(SLURM_CPUS_ON_NODE = "5")), 5)
  expect_equal(in_child(threads_with, c(NSLOTS = "99")), 16)
  others <- c(
    OMP_THREAD_LIMIT = "3", OMP_THREAD_LIMIT = "0", `_R_CHECK_LIMIT_CORES_` = "TRUE",
    MC_CORES = "many", MC_CORES = "1"
  )
  expect_equal(in_child(threads_with, others), c(3, 16, 2, 16, 1))
  withr::local_envvar(MC_CORES = "1")
  withr::with_options(list(fracspde.threads = 7), expect_equal(thread_count(), 7))
})
