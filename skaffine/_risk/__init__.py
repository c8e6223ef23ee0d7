"""From residuals, traces, noise and prior to the objective that the solver takes."""
