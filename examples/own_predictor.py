"""Train a predictor through the planner, and without:   python own_predictor.py TENSORS.pt RECORDINGS [STEPS]"""

import subprocess
import sys

import lightning
import torch

import ijp_torch as ijp


class Marginal(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.net = torch.nn.Sequential(torch.nn.Linear(7, 64), torch.nn.ReLU(), torch.nn.Linear(64, 3 * 81))

    def marginals(self, scene):  # for each agent, 3 modes of 4 s at 10 Hz in its own frame, from its past speeds
        speed, times = scene.state[..., 2:3], torch.arange(1, 41, device=scene.state.device) / 10
        out = self.net((scene.history[..., 2] - speed) * scene.history_valid).unflatten(-1, (3, 81))
        steady = torch.stack([speed * times, 0 * speed * times], -1)[:, :, None]
        return steady + 0.1 * out[..., 1:].unflatten(-1, (40, 2)).cumsum(-2), out[..., 0]

    def forward(self, scene):
        return ijp.Prediction.from_marginals(scene, *self.marginals(scene), dt=0.1, frame="agent")


class Training(lightning.LightningModule):
    def __init__(self, through_planner):
        super().__init__()
        self.predictor, self.through_planner = Marginal(), through_planner
        self.planner = ijp.JointPlanner(ijp.PlannerConfig(learn_weights=False))

    def training_step(self, batch, _):
        recorded, seen = batch.pop("future"), batch.pop("future_valid")
        scene = ijp.scene_from_tensors(**batch, dt=0.1)
        positions, logits = self.predictor.marginals(scene)
        errors = ((positions - recorded[:, :, None]).norm(dim=-1) * seen[:, :, None]).mean(-1)[seen.any(-1)]
        loss = errors.amin(-1).mean() + torch.nn.functional.cross_entropy(logits[seen.any(-1)], errors.argmin(-1))
        if self.through_planner:
            future, plan = ijp.future_from_tensors(scene, recorded, seen), self.planner(scene, self.predictor(scene))
            loss = loss + sum(ijp.planning_losses(scene, future, plan, ijp.LossWeights(hindsight=0.1)).values())
        return loss

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 3e-3)


if __name__ == "__main__":
    windows, steps = torch.load(sys.argv[1]), int(sys.argv[3]) if len(sys.argv) > 3 else 200
    twins = {"end-to-end.ckpt": True, "two-stage.ckpt": False}
    for name, through_planner in twins.items():
        lightning.seed_everything(0)
        module, loader = Training(through_planner), torch.utils.data.DataLoader(windows, 8, shuffle=True)
        lightning.Trainer(max_steps=steps, devices=1, gradient_clip_val=1, barebones=True).fit(module, loader)
        ijp.save_checkpoint(name, module.predictor, module.planner, ijp.SceneConfig())
    ijp.evaluate(sys.argv[2], checkpoint=list(twins), allow_import=True, open_loop=True, out="twins")
    subprocess.run([sys.executable, "-m", "ijp_torch", "compare", "twins"], check=True)
