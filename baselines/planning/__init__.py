"""What is built on a solution: advice, comparison, tuning, regret, sensitivity and gradients."""
