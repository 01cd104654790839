"""YAML with the scalars of version 1.2. In PyYAML's 1.1, 1e-6 is text, 010 is eight and `on` is true."""

import re
from typing import Any

import yaml

from inverter_gym._support.plain import plain

_MAX_VALUES = 1_000_000  # once aliases are expanded


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise ValueError(f"line {key.start_mark.line + 1}: the key {key.value!r} appears twice")
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


for _tag, _pattern in {
    "null": "~|null|Null|NULL|",
    "bool": "true|True|TRUE|false|False|FALSE|yes|Yes|no|No",
    "int": r"[-+]?\d[\d_]*",
    "float": r"[-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?",
    "merge": "<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value.replace("_", "")))


def parse_yaml(text: str) -> Any:
    try:
        loader = _Loader(text)
        root = loader.get_single_node()
        waiting, count = [root], 0
        while waiting:
            node, count = waiting.pop(), count + 1
            if count + len(waiting) > _MAX_VALUES:
                raise ValueError(f"its aliases expand to more than the limit of {_MAX_VALUES:,} values")
            if isinstance(node, yaml.CollectionNode):
                waiting += [each[1] if isinstance(each, tuple) else each for each in node.value]
        return root and plain(loader.construct_document(root))
    except yaml.YAMLError as error:
        raise ValueError(" ".join(str(error).replace('in "<unicode string>",', "at").split())) from None
