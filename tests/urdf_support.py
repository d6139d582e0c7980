"""Small URDF files, made up for tests."""

ROD = '<origin xyz="0.06 0 0" rpy="0 1.5708 0"/><geometry><cylinder length="0.12" radius="0.005"/>'
ROD = f"<collision>{ROD}</geometry></collision>"


def joint(name, parent, xyz="0 0 0", axis="0 1 0", rpy="0 0 0", kind="revolute", link=""):
    """A joint and the link that it moves, both called `name`."""
    return (
        f'<link name="{name}">{link}</link><joint name="{name}" type="{kind}">'
        f'<parent link="{parent}"/><child link="{name}"/><origin xyz="{xyz}" rpy="{rpy}"/>'
        f'<axis xyz="{axis}"/><limit lower="-2.4" upper="2.4" velocity="6" effort="1"/></joint>'
    )


def urdf(*joints):
    return f'<robot name="made up"><link name="base"/>{"".join(joints)}</robot>'


def spider(shin=ROD, knee_rpy="0 0.7 0"):
    """Rounded angles, a bent femur, a sideways offset, mirrored axes and fixed joints."""
    parts = [joint("deck", "base", "0.3 0 0.2", kind="fixed")]
    parts += [joint("pan", "deck", axis="0 0 1"), joint("tilt", "pan", "0 0 0.03")]
    for row, x, yaw in (("a", 0.1, 0.785), ("b", 0, 1.571), ("c", -0.1, 2.356)):
        for side in (1, -1):
            n = f"{row}{side}"
            parts += [
                joint(
                    f"hip{n}", "deck", f"{x} {side * 0.07} 0", f"0 0 {side}", f"0 0 {side * yaw}"
                ),
                joint(f"clip{n}", f"hip{n}", "0.02 0 0", rpy="1.57 0 0", kind="fixed"),
                joint(f"thigh{n}", f"clip{n}", "0.02 0 0.01", f"0 {side} 0", "-1.5708 0 0"),
                joint(f"shin{n}", f"thigh{n}", "0.07 0 -0.015", rpy=knee_rpy, link=shin),
            ]
    return urdf(*parts)


def dog():
    parts = [joint("trunk", "base", kind="floating")]
    for n, (x, y) in enumerate([(1, 1), (1, -1), (-1, 1), (-1, -1)]):
        parts += [
            joint(f"hip{n}", "trunk", f"{0.12 * x} {0.05 * y} 0", "1 0 0"),
            joint(f"thigh{n}", f"hip{n}", f"0 {0.04 * y} 0"),
            joint(f"calf{n}", f"thigh{n}", "0 0 -0.1"),
            joint(f"foot{n}", f"calf{n}", "0 0 -0.1", kind="fixed"),
        ]
    return urdf(*parts)


ARM = [
    joint("turn", "base", "0 0 0.1", "0 0 1", kind="continuous"),
    joint("lift", "turn", "0.02 0 0.05"),
    joint("reach", "lift", "0.2 0 0"),
]


def long_legged_hexapod(*, rolls=False, tarsus=0.045):
    """Each leg has an ankle, whose axis is mirrored on the right. `rolls` adds a fifth joint."""
    parts = []
    for row, x, yaw in (("a", 0.12, 0.7854), ("b", 0, 1.5708), ("c", -0.12, 2.3562)):
        for side in (1, -1):
            n, place = f"{row}{side}", f"{x} {side * (0.06 if x else 0.09)} 0"
            parts.append(joint(f"hip{n}", "base", place, "0 0 1", f"0 0 {side * yaw}"))
            if rolls:
                parts.append(joint(f"roll{n}", f"hip{n}", "0.02 0 0", "1 0 0"))
            parts += [
                joint(f"thigh{n}", f"roll{n}" if rolls else f"hip{n}", "0.04 0 0"),
                joint(f"shin{n}", f"thigh{n}", "0.07 0 0"),
                joint(f"ankle{n}", f"shin{n}", "0.08 0 0", f"0 {side} 0"),
                joint(f"foot{n}", f"ankle{n}", f"{tarsus} 0 0", kind="fixed"),
            ]
    return urdf(*parts)
