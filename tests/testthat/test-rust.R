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
  many <- thread_count
  environment(many) <- environment()
  default_threads <- default_threads
  environment(default_threads) <- list2env(
    list(machine_cores = function() 16L), parent = environment(default_threads)
  )
  given <- function(...) withr::with_envvar(c(...), many())
  expect_equal(many(), 16)
  names <- c(
    "MC_CORES", "SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "PBS_NUM_PPN",
    "LSB_DJOB_NUMPROC", "PJM_VNODE_CORE", "OMP_THREAD_LIMIT"
  )
  for (name in names) {
    found <- vapply(c("1", "5", "99", "many"), function(x) given(stats::setNames(x, name)), 0)
    expect_equal(unname(found), c(1, 5, 16, 16), info = name)
  }
  expect_equal(given(SLURM_CPUS_PER_TASK = "3", SLURM_CPUS_ON_NODE = "8"), 3)
  expect_equal(given(SLURM_CPUS_PER_TASK = "0"), 16)
  expect_equal(given(`_R_CHECK_LIMIT_CORES_` = "TRUE"), 2)
  withr::with_options(list(mc.cores = 4), expect_equal(given(MC_CORES = "1"), 4))
  withr::with_options(list(fracspde.threads = 7), expect_equal(given(MC_CORES = "1"), 7))
})
