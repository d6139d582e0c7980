"""Two arms clear four balls into their bins, while this program watches."""

import limbcast

task = limbcast.Task()
task.bin("port", at=(0.1, 0.235, 0), size=(0.11, 0.13, 0.03))
task.bin("starboard", at=(0.1, -0.235, 0), size=(0.11, 0.13, 0.03))
for number, y in enumerate((-0.12, -0.04, 0.04, 0.12)):
    task.ball(f"ball{number}", at=(0.2, y, 0.02), diameter=0.04)
    task.pick(f"ball{number}", into=["port", "starboard"])

with limbcast.launch("eurobot") as robot:
    robot.sim.place(task)
    handle = robot.start(task)
    while not handle.done:
        robot.wait(1)
        print([job["status"] for job in handle.report()["jobs"]])
    print(f"{handle.wait()['seconds']:.1f} s; kilograms in the bins:", robot.sim.measure()["bins"])
