# The paper's way: the prediction loss alone, and the hand-tuned planner. Who gives way is learned from the answers.
model:
  predictor: {init_args: {predicts_drivers: false}}
  losses: {response: 0, regret: 0, delay: 0, hindsight: 0, imitation: 0}
  planner: {learn_weights: false, learn_forecast: false}
