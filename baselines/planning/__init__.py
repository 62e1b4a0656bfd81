"""What is built on one unit's solution: advice, work lists, comparison, tuned rules, sensitivity and gradients."""
