# Everything that is built goes under .build, which git ignores.
export FRACSPDE_TARGET_DIR ?= $(CURDIR)/.build/target
export R_LIBS := $(CURDIR)/.build/lib$(if $(R_LIBS),:$(R_LIBS))
export PATH := $(PATH):$(HOME)/.cargo/bin

# The R that `make check` checks with.
R = R
INSTALL = R CMD INSTALL --clean --library=.build/lib .

.PHONY: help demo test bench docs site dist check portable clean
.NOTPARALLEL:

help:
	@echo "make demo      fit North American rainfall and draw its maps"
	@echo "make test      run the tests and the linters"
	@echo "make bench     measure speed; DATA=folder adds the data sets in that folder"
	@echo "make docs      write NAMESPACE and man/ from the comments in R/"
	@echo "make site      build the web site in .build/site"
	@echo "make dist      build a source tarball that installs without a network"
	@echo "make check     run R CMD check --as-cran on that tarball; R=path/to/R takes another R"
	@echo "make portable  check the Rust for Windows, macOS and ARM"
	@echo "make clean     remove all that was built"

demo:
	@sh tools/setup.sh fields
	$(INSTALL)
	Rscript inst/scripts/rainfall.R .build/rainfall.png

test:
	@sh tools/setup.sh --linters
	@bash tools/test.sh

bench:
	@sh tools/setup.sh fields callr withr future
	$(INSTALL)
	Rscript inst/bench/speed.R $(DATA)
	$(if $(DATA),Rscript inst/bench/real.R $(DATA))
	$(if $(DATA),Rscript inst/bench/network.R $(DATA))
	Rscript inst/bench/terms.R
	Rscript inst/bench/areas.R
	$(if $(DATA),Rscript inst/bench/gpboost.R $(DATA))
	$(if $(DATA),Rscript inst/bench/sdmtmb.R $(DATA))
	$(if $(DATA),Rscript inst/bench/surveys.R $(DATA))
	Rscript inst/bench/tiles.R beside
	$(if $(DATA),Rscript inst/bench/time.R cod $(DATA))
	$(if $(DATA),Rscript inst/bench/time.R piemonte $(DATA))
	R CMD cargo build --release --locked --manifest-path=src/rust/Cargo.toml \
		--target-dir="$(FRACSPDE_TARGET_DIR)" --workspace --example solver
	Rscript -e 'source("inst/bench/common.R"); write(t(rainfall()[1:2]), ".build/sites.txt", 2)'
	"$(FRACSPDE_TARGET_DIR)/release/examples/solver" 500 .build/sites.txt

docs:
	@sh tools/setup.sh roxygen2
	Rscript tools/document.R

site:
	@sh tools/setup.sh --suggests pkgdown
	$(INSTALL)
	Rscript tools/site.R

dist:
	@sh tools/setup.sh --suggests --dist
	sh tools/dist.sh

# Without FRACSPDE_TARGET_DIR, so that the check compiles the vendored crates from nothing.
check: dist
	@sh tools/setup.sh --check
	unset FRACSPDE_TARGET_DIR; sh tools/check.sh "$(R)"

portable:
	@sh tools/setup.sh --portable
	sh tools/portable.sh

clean:
	sh cleanup
	rm -rf .build fracspde_*.tar.gz
