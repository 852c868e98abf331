# What the launch files use unless params_file names another. Every other setting keeps its
# default, and those that depend on the size of the site are derived from the teach drive.
# docs/settings.md lists them all.
/**:
  ros__parameters:
    threads: 0  # most threads for the network and the solvers; 0 is all cores
