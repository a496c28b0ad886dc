"""The compiled update. `driver.run` is the one entry point; it checks nothing."""
