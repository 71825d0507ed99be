import type { Loader } from '../gp/model.js';
import { loadCollaborativeGP } from './collaborative/collaborative-gp.js';

export const loaders: Readonly<Record<string, Loader>> = {
  CollaborativeGP: loadCollaborativeGP,
};
