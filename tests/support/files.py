"""A small CommonRoad document with one of everything."""


def _point(x, y):
    return f"<point><x>{x}</x><y>{y}</y></point>"


def _lanelet(name, start, end, y, more):
    left, right = (_point(start, y + side) + _point(end, y + side) for side in (1.8, -1.8))
    marking = "<lineMarking>wavy</lineMarking>"
    return (
        f'<lanelet id="{name}"><leftBound>{left}{marking}</leftBound><rightBound>{right}</rightBound>{more}</lanelet>\n'
    )


def _state(tag, step, x, y, speed=None):
    motion = (
        ""
        if speed is None
        else f"<orientation><exact>0</exact></orientation><velocity><exact>{speed}</exact></velocity>"
    )
    return f"<{tag}><position>{_point(x, y)}</position><time><exact>{step}</exact></time>{motion}</{tag}>\n"


_BOX = "<shape><rectangle><length>4.4</length><width>1.8</width></rectangle></shape>"
_FIRST = (
    '<successor ref="3"/><adjacentLeft ref="2" drivingDir="same"/><trafficSignRef ref="20"/><trafficSignRef ref="22"/>'
    f'<stopLine>{_point(90, -1.8)}{_point(90, 1.8)}<trafficLightRef ref="21"/></stopLine>'
)
DOCUMENT = f"""<?xml version="1.0" encoding="UTF-8"?>
<commonRoad commonRoadVersion="2020a" timeStepSize="0.1" source="générée">
{_lanelet(1, -50, 100, 0, _FIRST)}
{_lanelet(2, -50, 100, 3.6, '<adjacentRight ref="1" drivingDir="same"/><adjacentLeft ref="3" drivingDir="opposite"/>')}
{_lanelet(3, 100, 200, 0, '<successor ref="404"/>')}
<trafficSign id="20"><trafficSignElement>
<trafficSignID>274</trafficSignID><additionalValue>12.5</additionalValue></trafficSignElement></trafficSign>
<trafficSign id="22"><trafficSignElement><trafficSignID>unheard-of</trafficSignID></trafficSignElement></trafficSign>
<trafficLight id="21"><cycle><cycleElement><duration>20</duration><color>green</color></cycleElement>
<cycleElement><duration>30</duration><color>red</color></cycleElement><timeOffset>10</timeOffset></cycle></trafficLight>
<dynamicObstacle id="5"><type>hovercraft</type>{_BOX}{_state("initialState", 0, 0, 0, 10)}
<trajectory>{"".join(_state("state", step, step, 0, 10) for step in range(1, 66))}</trajectory></dynamicObstacle>
<dynamicObstacle id="6"><type>pedestrian</type>{_state("initialState", 0, 80, -6)}
<trajectory>{_state("state", 1, 80, -5.9)}{_state("state", 2, 80, -5.7)}</trajectory></dynamicObstacle>
<staticObstacle id="7"><type>parkedVehicle</type>{_BOX}{_state("initialState", 0, 40, 3.6)}</staticObstacle>
<planningProblem id="9">{_state("initialState", 0, -20, 0, 8)}
<goalState><position><lanelet ref="3"/></position></goalState></planningProblem>
</commonRoad>
"""
