# On a slow machine, progress would add messages that tests do not expect.
withr::local_options(fracspde.progress = FALSE, .local_envir = testthat::teardown_env())
