import type { Bus } from '@invoq/bus';
import { type EngineEvents, subjects, toJson } from '@invoq/protocol';

export function emitEngineEvent<Name extends keyof EngineEvents>(bus: Bus, name: Name, data: EngineEvents[Name]): void {
  bus.emit(subjects.event(name), name, toJson(data));
}
