# docs/ holds pages that are written by hand, so the site goes elsewhere.
destination: .build/site

template:
  bootstrap: 5

reference:
  - title: Fit a model
    contents:
      - rspde.fit
      - rspde.lgcp
      - rspde.matern
      - fracspde_sum
      - rspde.nbinom
      - rspde.delta
      - rspde.student
      - fracspde_terms
      - fracspde_joint
      - rspde.prior
  - title: Prepare data
    contents:
      - fracspde_data
      - fracspde_values
      - fracspde_areas
      - trawl
  - title: Read a fit
    contents:
      - summary.fracspde_fit
      - fracspde_fit
      - residuals.fracspde_fit
      - confint.fracspde_fit
      - ranef.fracspde_fit
      - VarCorr.fracspde_fit
      - rspde.loadings
      - rspde.posterior
      - rspde.mcmc
      - tidy.fracspde_fit
      - fracspde_packages
  - title: Predict and map
    contents:
      - predict.fracspde_fit
      - simulate.fracspde_fit
      - simulate.fracspde_lgcp
      - rspde.total
      - rspde.derive
      - plot.fracspde_fit
      - rspde.sd
      - plot.fracspde_map
  - title: Check and compare models
    contents:
      - rspde.check
      - hatvalues.fracspde_fit
      - rspde.cv
      - anova.fracspde_fit
      - drop1.fracspde_fit
      - update.fracspde_fit
      - model.frame.fracspde_fit
  - title: Fit large data
    contents:
      - fracspde_engines
      - fracspde_approximations
      - fracspde_tiles
      - fracspde-package
  - title: Make a mesh
    contents:
      - rspde.mesh
      - rspde.lattice
      - rspde.globe
      - rspde.network
      - as.rspde.mesh
      - plot.fracspde_mesh
      - rspde.basis
      - rspde.fem
  - title: Work with a field whose parameters are known
    contents:
      - simulate.fracspde_model
      - predict.fracspde_model
      - update.fracspde_matern
      - rspde.covariance
      - rspde.loglik
      - rspde.matrices
      - rspde.coefficients
  - title: Put a field into INLA or inlabru
    contents:
      - fracspde_inla
      - rspde.result
      - rspde.metric_graph
  - title: Run scripts that were written for rSPDE
    contents:
      - matches("rSPDE|[Oo]perator|lme|^matern|^rational|precision|^rspde\\.(make|mesh\\.proj)")
      - matches("unsupported|nowarnings|^transform_|^get.initial")

articles:
  - title: Start here
    navbar: ~
    contents: [fracspde, coming-from, model]
  - title: Kinds of data and model
    navbar: Kinds of data and model
    contents: [families, terms, survey, joint, areas, point-patterns, networks, nonstationary]
  - title: Computation
    navbar: Computation
    contents: [large-data, meshes, rspde, paper]
