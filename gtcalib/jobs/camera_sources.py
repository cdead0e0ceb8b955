"""Which topics are the cameras, and where their intrinsics come from.

They come from --cams, or else from the recording's own description, or else from the images.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import InputError
from ..files import PathLike
from ..findings import Finding, make_finding
from ..options import AUTO, Options
from ..recording.base import Source
from ..recording.stereo import layout_that_halves
from ..recording.streams import first_size
from ..rig import opencv, reading, ros
from ..rig.document import Section, read_document
from ..rig.values import Camera

Cams = PathLike | Sequence[PathLike | Camera] | None


@dataclass(frozen=True, eq=False)
class ChosenCameras:
    topics: Sequence[str]
    cameras: tuple[Camera, ...] = ()  # Empty if the intrinsics are to be found from the images.
    models: tuple[str, ...] = ()  # In that case, one for each topic.
    findings: Sequence[Finding] = ()


def cameras_to_find(options: Options, present: Sequence[str], name: str) -> ChosenCameras:
    """Choose cameras whose intrinsics are to be found. `present` are the recording's topics."""
    topics, models = list(options.topics or present), options.models or (AUTO,)
    if not topics:
        raise InputError(f"{name}: has no images. Point --bag at a recording of the cameras.")
    if len(models) not in (1, len(topics)):
        raise InputError(
            f"{name}: --models names {len(models)} cameras, but the topics are "
            f"{', '.join(topics)}. Give a model for each, or choose with --topics."
        )
    return ChosenCameras(topics, models=models * (len(topics) // len(models)))


def _image_size(source: Source, topic: str) -> tuple[int, int] | None:
    streams = source.read([topic], [])
    (camera,) = streams.cameras
    if camera.corners is not None:
        return camera.resolution
    return first_size(camera.name, streams.images([camera.wanted]))


def _words(text: str) -> set[str]:
    return set(re.findall("[a-z0-9]+", text.lower()))


def _topics_by_name(documents: Sequence[Section], present: Sequence[str]) -> list[str]:
    """Match files to topics by name, as left.yaml to /left/image_raw. Returns none if unclear."""
    topics = []
    for document in documents:
        own = _words(f"{Path(document.place).stem} {document.content.get('camera_name', '')}")
        shared = [len(own & _words(topic)) for topic in present]
        if not any(shared) or shared.count(max(shared)) > 1:
            return []
        topics.append(present[shared.index(max(shared))])
    return topics if len(set(topics)) == len(topics) else []


def _with_topics(
    cameras: Sequence[Camera],
    documents: Sequence[Section],
    present: Sequence[str],
    options: Options,
) -> tuple[list[Camera], list[Finding]]:
    """Give each camera a topic, since most camera files name none.

    `documents` is empty unless there is one for each camera.
    """
    topics, findings = list(options.topics), []
    if topics and len(topics) != len(cameras):
        raise InputError(
            f"--topics names {len(topics)} cameras, and --cams describes {len(cameras)}. Give a "
            "topic for each."
        )
    if not topics and not any(camera.rostopic for camera in cameras):
        topics = _topics_by_name(documents, present) or list(present) * (
            len(present) == len(cameras)
        )
        if topics and len(present) > 1:
            template = (
                "--cams names no topics, so its cameras are taken to be {topics}. --topics sets "
                "others."
            )
            findings.append(make_finding("lens-source", "info", template, topics=topics))
    placed = [replace(c, rostopic=topic) for c, topic in zip(cameras, topics, strict=False)]
    placed = placed or list(cameras)
    for index, document in enumerate(documents):
        if ros.is_camera_info(document) and ros.is_rectified(topic := placed[index].rostopic):
            camera = ros.as_published(ros.parse_full_camera(document, rectified=True), document)
            placed[index] = replace(camera, rostopic=topic)
            template = "{topic} is rectified, so its lens is {file}'s projection matrix."
            findings.append(
                make_finding("lens-source", "info", template, topic=topic, file=document.place)
            )
    return placed, findings


def given_cameras(
    cams: Cams, source: Source | None, options: Options
) -> tuple[list[Camera], list[Finding]]:
    """Return the cameras of --cams with their topics. A recording in memory has no `source`."""
    entries = [cams] if isinstance(cams, str | os.PathLike) else list(cams or ())
    cameras: Sequence[Camera] = [entry for entry in entries if isinstance(entry, Camera)]
    documents = [read_document(Path(entry)) for entry in entries if not isinstance(entry, Camera)]
    if not entries or (cameras and documents):
        raise InputError("there are no cameras, or files among them. Give files, or cameras.")
    present, size = source.camera_topics() if source else [], options.resolution
    if size is None and source and present and any(map(opencv.lacks_resolution, documents)):
        size = _image_size(source, (options.topics or present)[0])
    cameras = cameras or reading.cameras_in_all(documents, size)
    return _with_topics(cameras, documents * (len(documents) == len(cameras)), present, options)


def topics_of(cameras: Sequence[Camera], source: Source | None, options: Options) -> list[str]:
    """Return the topics to read.

    If one image holds two cameras and is not being split, that is only this image's topic. The
    first look at it then ends the run with a finding that says so.
    """
    topics = [camera.rostopic for camera in cameras]
    if source and len(cameras) == 2 and not options.stereo_layout:
        wholes = topics[:1] if topics[0] == topics[1] != "" else source.camera_topics()
        size = _image_size(source, wholes[0]) if len(wholes) == 1 else None
        if size and layout_that_halves(size, cameras[0].resolution):
            return wholes
    return topics


def _check_options(cameras: Sequence[Camera], place: str, options: Options) -> None:
    for index, camera in enumerate(cameras):
        if options.fix_camera_chain and index and camera.T_cn_cnm1 is None:
            raise InputError(
                f"{place}cam{index} has no T_cn_cnm1 for --fix-camera-chain to hold. Add it, or "
                "leave the flag out."
            )
        if options.refine_intrinsics and not camera.lens.can_be_refined:
            raise InputError(f"{place}cam{index}'s w cannot be refined from 0. Start from 0.9.")


def choose_cameras(cams: Cams, source: Source | int, options: Options) -> ChosenCameras:
    """Choose the cameras. For a recording in memory, `source` is the number of its cameras."""
    stored = source if isinstance(source, Source) else None
    cameras: Sequence[Camera] = ()
    findings: list[Finding] = []
    if cams is not None and not options.models:
        cameras, findings = given_cameras(cams, stored, options)
    elif stored and not options.models:
        cameras, findings = stored.own_cameras(options.topics)
    if cameras:
        files = [cams] if isinstance(cams, str | os.PathLike) else cams or ()
        place = "".join(f"{file}: " for file in files if not isinstance(file, Camera))
        _check_options(cameras, place, options)
        return ChosenCameras(topics_of(cameras, stored, options), tuple(cameras), findings=findings)
    if cams is not None:
        raise InputError(
            "--models finds the cameras anew. Leave out --cams and --fix-camera-chain."
        )
    if options.fix_camera_chain:
        raise InputError(
            "--fix-camera-chain holds a camchain's baselines. Give one with --cams, in place of "
            "--models, or leave the flag out."
        )
    if isinstance(source, Source):
        chosen = cameras_to_find(options, source.camera_topics(), source.name)
    else:
        chosen = cameras_to_find(options, [""] * source, "the recording")
    return replace(chosen, findings=findings)
