from types import SimpleNamespace

import jax
import numpy as np

import ptjax

PROGRAM = """
%scattered (table: f32[1000]) -> f32[1000] {
  %table = f32[1000]{0} parameter(0)
  %cells = s32[10,1]{1,0} parameter(1)
  %amounts = f32[10]{0} parameter(2)
  ROOT %new = f32[1000]{0} scatter(%table, %cells, %amounts), to_apply=%add
}

%two (a: f64[10]) -> (f64[10], pred[10]) {
  %a = f64[10]{0} parameter(0)
  %b = pred[10]{0} is-finite(%a)
  ROOT %both = (f64[10]{0}, pred[10]{0}) tuple(%a, %b)
}

%test (i: s32[]) -> pred[] {
  %i = s32[] parameter(0)
  ROOT %less = pred[] compare(%i, %i), direction=LT
}

%inner (i: s32[]) -> s32[] {
  %i = s32[] parameter(0)
  ROOT %next = s32[] add(%i, %i)
}

%step (carry: f32[1000]) -> f32[1000] {
  %carry = f32[1000]{0} parameter(0)
  %copied = f32[1000]{0} copy(%carry)
  %pair = (f64[10]{0}, /*index=1*/pred[10]{0}) fusion(%carry), kind=kLoop, calls=%two
  %nested = s32[] while(%carry), condition=%test, body=%inner, c={"known_trip_count":{"n":"3"}}
  ROOT %added = f32[1000]{0} fusion(%copied), kind=kInput, calls=%scattered
}

ENTRY %main (x: f32[1000]) -> f32[1000] {
  %x = f32[1000]{0} parameter(0)
  %y = f32[1000]{0} copy(%x)
  ROOT %z = f32[1000]{0} while(%y), condition=%test, body=%step, NAME c={"known_trip_count":{"n":"8"}}
}
"""  # noqa: E501
LAUNCHES, WRITTEN = 1 + 1 + 3 * 2 + 1 + 1, 4_000 + 90 + 3 * 5 + 40 + 1


def test_a_step_costs_all_that_its_loop_launches(load):
    def cost(name):
        text = PROGRAM.replace("NAME", f'metadata={{op_name="jit(f)/{name}/while"}},')
        return load("gpu_compiler").step_cost(SimpleNamespace(as_text=lambda: text))

    assert cost("scan_of_8_samples") == (LAUNCHES, WRITTEN, 4_000)
    assert cost("vmap(scan_of_16_samples)") == (LAUNCHES / 2, WRITTEN / 2, 4_000)
    assert cost("strips") == (1 + 8 * LAUNCHES, 4_000 + 8 * WRITTEN, 4_000)


def test_the_scan_over_time_has_the_name_that_is_looked_for(load):
    program = jax.jit(ptjax.scan).lower(ptjax.Naive(), np.zeros(7, np.float32)).compile()
    assert load("gpu_compiler")._TIME_LOOP.search(program.as_text())[1] == "7"
