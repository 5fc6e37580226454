# Runs `work(...)` in a new R process with the package attached. `ulimit` holds the shell's options
# for that process, such as "-v 700000".
in_child <- function(work, ..., ulimit = NULL) {
  files <- withr::local_tempfile(pattern = c("job", "result", "log"))
  environment(work) <- globalenv()
  saveRDS(list(work, list(...), .libPaths()), files[1])
  code <- paste(
    "files <- commandArgs(TRUE); job <- readRDS(files[1]); .libPaths(job[[3]]); library(fracspde);",
    "options(fracspde.progress = FALSE, fracspde.threads = 2);",
    "saveRDS(do.call(job[[1]], job[[2]]), files[2])"
  )
  command <- paste(shQuote(c(file.path(R.home("bin"), "Rscript"), "-e", code, files[1:2])))
  command <- c(if (!is.null(ulimit)) c("ulimit", ulimit, "&&"), "exec", command)
  status <- system2("sh", c("-c", shQuote(paste(command, collapse = " "))),
    stdout = files[3], stderr = files[3], env = c("OPENBLAS_NUM_THREADS=1", "R_TESTS="),
    timeout = 300
  )
  if (status != 0) stop("The child ended with ", status, ":\n", toString(readLines(files[3])))
  readRDS(files[2])
}

# The megabytes of one of the sizes that Linux keeps of this process.
process_size <- function(key = "VmSize") {
  line <- grep(paste0("^", key, ":"), readLines("/proc/self/status"), value = TRUE)
  as.numeric(gsub("\\D", "", line)) / 1024
}
environment(process_size) <- baseenv()

# CRAN allows two threads. Three split the work unevenly, which is the harder test.
most_threads <- if (identical(Sys.getenv("NOT_CRAN"), "true")) 3 else 2
