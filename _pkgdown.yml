# docs/ holds pages that are written by hand, so the site goes elsewhere.
destination: .build/site

template:
  bootstrap: 5

reference:
  - title: Fitting
    contents:
      - matches("^rspde\\.(fit|cv|prior|mcmc)$|fracspde_fit|fracspde_(engines|tiles)")
  - title: Meshes
    contents:
      - matches("mesh|^rspde\\.(lattice|fem|basis)$")
  - title: Models and the rest
    contents:
      - matches(".")
      - -matches("^rspde\\.(fit|cv|prior|mcmc)$|fracspde_fit|fracspde_(engines|tiles)")
      - -matches("mesh|^rspde\\.(lattice|fem|basis)$")
