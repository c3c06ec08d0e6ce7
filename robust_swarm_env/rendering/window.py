"""The window of ``render_mode="human"``. With no display, SDL draws off screen."""

import pygame

from robust_swarm_env._support.types import Array


class Window:
    """Shows images at a steady rate."""

    def __init__(self, fps: float) -> None:
        self._fps = fps
        self._clock = pygame.time.Clock()

    def show(self, image: Array) -> None:
        surface = pygame.surfarray.make_surface(image.swapaxes(0, 1))
        screen = pygame.display.get_surface()
        if screen is None or screen.get_size() != surface.get_size():
            pygame.display.init()
            pygame.display.set_caption("Robust Swarm")
            screen = pygame.display.set_mode(surface.get_size())
        screen.blit(surface, (0, 0))
        pygame.event.pump()
        pygame.display.flip()
        self._clock.tick(self._fps)

    def close(self) -> None:
        pygame.display.quit()
