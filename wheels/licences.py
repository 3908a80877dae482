"""The licences of what is compiled or linked into a wheel's programs. Their texts come from installed packages."""

import re
from importlib import resources
from pathlib import Path

# Each with the SPDX name of its licence, and the line that the licence asks to be kept with it.
_HEADERS = {
    "Stan and Stan Math": ("BSD-3-Clause", "Copyright (c) Stan Developers and their Assignees. All rights reserved."),
    "Eigen": ("MPL-2.0", "Its source, which is used unchanged, is at https://eigen.tuxfamily.org."),
    "Boost": ("BSL-1.0", "Copyright the authors of the Boost libraries."),
    "RapidJSON": ("MIT", "Copyright (C) 2015 THL A29 Limited, a Tencent company, and Milo Yip. All rights reserved."),
    "Threading Building Blocks": (
        "Apache-2.0",
        "Copyright (c) 2005-2020 Intel Corporation. Only its headers are used.",
    ),
}
# The run-time libraries that Zig links in, by the place of their licence in its package.
_RUNTIMES = {
    "libc++": "lib/libcxx/LICENSE.TXT",
    "libc++abi": "lib/libcxxabi/LICENSE.TXT",
    "libunwind": "lib/libunwind/LICENSE.TXT",
    "Zig compiler runtime": "LICENSE",
    "glibc start-up code (Linux)": "lib/libc/glibc/LICENSES",
    "MinGW-w64 runtime (Windows)": "lib/libc/mingw/COPYING",
}


def write(folder: Path) -> None:
    texts = {name: (resources.files("ziglang") / place).read_text("utf-8") for name, place in _RUNTIMES.items()}
    for name, (licence, notice) in _HEADERS.items():
        template = (resources.files("spdx") / "data" / f"{licence}.txt").read_text("utf-8")
        text = re.sub(r"^Copyright \(c\) <.*\n", "", template, flags=re.MULTILINE)
        texts[name] = f"{notice}\n\n" + re.sub(r"<<var;name=\w+;original=(.*?);match=.*?>>", r"\1", text)
    for name, text in texts.items():
        (folder / f"{re.sub(r'[^a-z+0-9]+', '-', name.lower()).strip('-')}.txt").write_text(
            f"{name}\n\n{text}", "utf-8"
        )
