import type { Loader } from '../gp/model.js';
import { loadCollaborativeGP } from './collaborative/collaborative-gp.js';
import { loadGraphicalGP } from './graphical/graphical-gp.js';
import { loadGroupedGP } from './grouped/grouped-gp.js';

export const loaders: Readonly<Record<string, Loader>> = {
  CollaborativeGP: loadCollaborativeGP,
  GraphicalGP: loadGraphicalGP,
  GroupedGP: loadGroupedGP,
};
