name: monte_carlo
